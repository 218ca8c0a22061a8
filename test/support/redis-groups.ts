import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Redis } from "ioredis";
import {
  freePort,
  type ServerOptions,
  startRedis,
  startRedisSentinel,
  type TestServer,
} from "./servers";
import { until } from "./until";

/** Sends one command to a Redis server or sentinel, over a connection of its own. */
export async function askRedis({ url }: TestServer, command: string, ...args: (string | number)[]) {
  const client = new Redis(url, {
    lazyConnect: true,
    retryStrategy: null,
    enableReadyCheck: false,
    disableClientInfo: true,
    disconnectTimeout: 0,
    ...(url.startsWith("rediss") && { tls: { rejectUnauthorized: false } }),
  }).on("error", () => {});
  try {
    await client.connect();
    return await client.call(command, ...args);
  } finally {
    client.disconnect();
  }
}

const says = async (server: TestServer, text: string, ...command: [string, ...string[]]) =>
  String(await askRedis(server, ...command)).includes(text);

export interface SentinelGroupOptions extends Pick<ServerOptions, "tls"> {
  /** How many sentinels; a majority decides. Default 3. With 0, only the two servers start. */
  sentinels?: number;
  /** Milliseconds of silence after which the sentinels replace the primary. Default 1000. */
  downAfter?: number;
}

/** Starts a primary, its replica and their sentinels, and resolves once they can fail over. */
export async function startSentinelGroup(options: SentinelGroupOptions = {}) {
  const { tls, sentinels: count = 3, downAfter = 1000 } = options;
  const args = ["--repl-diskless-sync-delay", "0", "--repl-diskless-load", "swapdb"];
  const primary = await startRedis({ tls, args });
  const replica = await startRedis({
    tls,
    args: [...args, "--replicaof", "127.0.0.1", String(primary.port)],
  });
  await until(() => says(replica, "master_link_status:up", "INFO", "replication"));
  // The primary streams to a new replica only after its first acknowledgement.
  await askRedis(primary, "PUBLISH", "first", "");
  await until(async () => !(await says(replica, "slave_repl_offset:0\r", "INFO", "replication")));

  const ports = await Promise.all(Array.from({ length: count }, freePort));
  const idOf = (port: number) => String(port).padStart(40, "0");
  const sentinels = await Promise.all(
    ports.map((port) => {
      const others = ports.filter((other) => other !== port);
      // Told of each other, they need not wait for the announcements that come every two seconds.
      const settings = [
        `myid ${idOf(port)}`,
        `monitor main 127.0.0.1 ${primary.port} ${Math.floor(count / 2) + 1}`,
        `down-after-milliseconds main ${downAfter}`,
        "failover-timeout main 2000",
        `known-replica main 127.0.0.1 ${replica.port}`,
        ...others.map((other) => `known-sentinel main 127.0.0.1 ${other} ${idOf(other)}`),
      ];
      const config = settings.map((line) => `sentinel ${line}\n`).join("");
      return startRedisSentinel({ port, tls, config });
    }),
  );
  for (const sentinel of sentinels) {
    await until(() => says(sentinel, "master-link-status,ok", "SENTINEL", "REPLICAS", "main"));
  }

  const servers = [primary, replica];
  return {
    /** The server that starts as the primary. */
    primary,
    /** The server that starts as the replica. */
    replica,
    sentinels,
    /** For the Redis transporter or cacher. */
    options: { name: "main", sentinels: ports.map((port) => ({ host: "127.0.0.1", port })) },
    /** Sends `SENTINEL FAILOVER`, and resolves once every sentinel names the other server. */
    async failOver() {
      const command = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"] as const;
      const before = String(await askRedis(sentinels[0]!, ...command));
      await until(() => askRedis(sentinels[0]!, "SENTINEL", "FAILOVER", "main"));
      for (const each of sentinels)
        await until(async () => !(await says(each, before, ...command)));
    },
    stop: async () => void (await Promise.all([...sentinels, ...servers].map((one) => one.kill()))),
  };
}

/** Starts a Redis Cluster of three primaries, and resolves once each finds it whole. */
export async function startRedisCluster() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-cluster-"));
  const busPorts = await Promise.all([0, 1, 2].map(freePort));
  const servers = await Promise.all(
    busPorts.map((port) =>
      startRedis({
        args: [
          ...["--cluster-enabled", "yes", "--cluster-port", String(port)],
          ...["--cluster-config-file", path.join(folder, `${port}.conf`)],
        ],
      }),
    ),
  );
  const bounds = [0, 5461, 10_922, 16_384];
  for (const [index, server] of servers.entries()) {
    await askRedis(server, "CLUSTER", "ADDSLOTSRANGE", bounds[index]!, bounds[index + 1]! - 1);
    for (const [other, { port }] of servers.slice(0, index).entries())
      await askRedis(server, "CLUSTER", "MEET", "127.0.0.1", port, busPorts[other]!);
  }
  for (const server of servers)
    await until(() => says(server, "cluster_state:ok", "CLUSTER", "INFO"));
  return {
    servers,
    async stop() {
      await Promise.all(servers.map((server) => server.kill()));
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };
}
