import { inspect } from "node:util";
import type { Cacher } from "../../src/cachers";
import { slotOf } from "../../src/cachers/hash-slot";
import {
  askRedis,
  describeWithServers,
  freePort,
  makeCertificate,
  type ServerOptions,
  startProxy,
  startRedis,
  startRedisCluster,
  type TestServer,
  until,
} from "../support";
import { afterTest, caching, open } from "./open-cacher";

const says = async (server: TestServer, text: string, ...command: [string, ...string[]]) =>
  String(await askRedis(server, ...command)).includes(text);

describeWithServers("the cacher on a Redis Cluster", () => {
  let servers: TestServer[];
  let alone: TestServer;
  let spare: TestServer;
  let stop: () => Promise<unknown>;
  const certificate = makeCertificate();
  const folder = certificate.certFile.replace(/cert\.pem$/, "");
  const cluster = () => ({ nodes: [{ host: "127.0.0.1", port: servers[0]!.port }] });
  const idOf = async (server: TestServer) => String(await askRedis(server, "CLUSTER", "MYID"));

  async function startMember(options: ServerOptions = {}) {
    const bus = String(await freePort());
    const args = [
      "--cluster-enabled",
      "yes",
      "--cluster-port",
      bus,
      "--cluster-config-file",
      `${folder}${bus}.conf`,
    ];
    return {
      bus,
      server: await startRedis({ ...options, args: [...args, ...(options.args ?? [])] }),
    };
  }

  beforeAll(async () => {
    alone = (
      await startMember({ tls: certificate, password: "hunter2", args: ["--tls-cluster", "yes"] })
    ).server;
    await askRedis(alone, "CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
    const [group, member] = await Promise.all([startRedisCluster(), startMember()]);
    servers = group.servers;
    spare = member.server;
    stop = () => Promise.all([group.stop(), alone.kill(), spare.kill()]);
    for (const server of servers)
      await askRedis(server, "CLUSTER", "MEET", "127.0.0.1", spare.port, member.bus);
    const id = await idOf(spare);
    for (const server of servers) await until(() => says(server, id, "CLUSTER", "NODES"));
    await until(() => says(spare, "cluster_state:ok", "CLUSTER", "INFO"));
  });
  afterAll(async () => {
    await stop();
    certificate.remove();
  });

  test("finds a key's slot as Redis does", async () => {
    for (const name of ["a", "é😀", 'a:{"id":5}', "{}{a}", "a{", "}{b}{c}", "{{a}}"]) {
      expect(slotOf(name)).toBe(await askRedis(servers[0]!, "CLUSTER", "KEYSLOT", name));
    }
  });

  test("spreads entries over the shards, and evicts on all, past a seed that is down", async () => {
    const down = await startProxy(servers[0]!.port);
    afterTest(() => down.stop());
    down.treat = () => "close";
    const nodes = [`redis://127.0.0.1:${down.port}`, servers[1]!.url];
    const { cacher } = await open({ cluster: { nodes } }, "spread");
    await Promise.all(Array.from({ length: 30 }, (_, at) => cacher.set(`posts.get:${at}`, at)));
    const counts = () =>
      Promise.all(
        servers.map(async (one) => ((await askRedis(one, "KEYS", "ISOMER:spread:*")) as []).length),
      );
    expect(await counts()).not.toContain(0);
    await cacher.clean("posts.*");
    expect(await counts()).toEqual([0, 0, 0]);
  });

  test("reaches the servers through natMap", async () => {
    const proxies = await Promise.all(servers.map(({ port }) => startProxy(port)));
    afterTest(() => Promise.all(proxies.map((proxy) => proxy.stop())));
    const natMap = Object.fromEntries(
      servers.map(({ port }, at) => [
        `127.0.0.1:${port}`,
        { host: "127.0.0.1", port: proxies[at]!.port },
      ]),
    );
    const { cacher } = await open({ cluster: { ...cluster(), options: { natMap } } });
    await caching(cacher);
    expect(proxies.map(({ sockets }) => sockets.size)).toEqual([1, 1, 1]);
    await cacher.close();
    await until(() => proxies.every(({ sockets }) => sockets.size === 0));
  });

  describe("with a shard out of reach", () => {
    /** A key on each shard. The last shard is the one that fails. */
    const keys = ["{b}k", "{c}k", "{a}k"];
    async function behindProxy(namespace: string) {
      const { port } = servers[2]!;
      const proxy = await startProxy(port);
      afterTest(() => proxy.stop());
      const natMap = { [`127.0.0.1:${port}`]: { host: "127.0.0.1", port: proxy.port } };
      const join = (options = {}) =>
        open({ cluster: { ...cluster(), options: { natMap } }, ...options }, namespace);
      return { proxy, join };
    }
    const read = (cacher: Cacher, ending = "") =>
      Promise.all(keys.map((key) => cacher.get(key + ending)));

    test("the others serve, and what was evicted meanwhile does not come back", async () => {
      const { proxy, join } = await behindProxy("part");
      const { cacher, lines } = await join();
      const endings = ["", "-cleaned", "-deleted", "-replaced", "-elsewhere"];
      for (const ending of endings) for (const key of keys) await cacher.set(key + ending, "old");
      proxy.treat = () => "close";
      proxy.cut();
      await until(() => lines.join().includes("has a shard down"));
      const { cacher: newcomer } = await join();
      for (const each of [cacher, newcomer]) expect(await read(each)).toEqual(["old", "old", null]);

      await cacher.clean("*-cleaned");
      await cacher.del(keys.map((key) => `${key}-deleted`));
      await cacher.cleanedElsewhere(["*-elsewhere"]);
      for (const key of keys) await cacher.set(`${key}-replaced`, "new");
      await cacher.tryLock(keys[0]!);
      await expect(newcomer.tryLock(keys[0]!)).rejects.toMatchObject({ type: "CACHE_LOCKED" });
      await expect(cacher.getCacheKeys()).rejects.toThrow(/has a shard down/);
      const readAll = () => Promise.all(endings.map((ending) => read(cacher, ending)));
      const none = [null, null, null];
      const rest = [none, none, ["new", "new", null], none];
      expect(await readAll()).toEqual([["old", "old", null], ...rest]);

      proxy.treat = () => "forward";
      await until(() => cacher.get(keys[2]!));
      expect(await readAll()).toEqual([["old", "old", "old"], ...rest]);
      expect(lines.map((line) => line.split(":")[0])).toEqual(["info", "warn", "info"]);
    });

    test("one that hangs costs its own keys, and closing leaves no socket", async () => {
      const { proxy, join } = await behindProxy("hang");
      const { cacher } = await join({ timeout: 1000 });
      await until(async () => {
        for (const key of keys) await cacher.set(key, 1);
        return !(await read(cacher)).includes(null);
      });
      proxy.treat = () => "ignore";
      proxy.drop("up");
      expect(await read(cacher)).toEqual([1, 1, null]);
      await until(() => proxy.accepted > 1);
      expect(await read(cacher)).toEqual([1, 1, null]);
      await cacher.close();
      await until(() => proxy.sockets.size === 0);
    });
  });

  test("uses TLS and a password, and shows neither", async () => {
    const login = (password: string) => ({
      nodes: [{ host: "127.0.0.1", port: alone.port }],
      options: { redisOptions: { password, tls: { ca: certificate.ca } } },
    });
    const right = await open({ cluster: login("hunter2") });
    await caching(right.cacher);
    const wrong = await open({ cluster: login("hunter3") });
    await until(() => wrong.lines.join().includes("WRONGPASS"));
    expect(inspect([right, wrong], { depth: 20 })).not.toContain("hunter");
  });

  test("a plain URL into a cluster is named as the mistake", async () => {
    const { cacher, lines } = await open({ url: servers[0]!.url });
    await Promise.all([..."abcdef"].map((key) => cacher.get(key)));
    await until(() => lines.join().includes("option 'cluster'"));
  });

  test("follows a slot to a new server, and evicts there while it moves", async () => {
    const { cacher } = await open({ cluster: cluster() });
    const [moved, other] = ["{b}moved", "{b}other"];
    const [slot, from] = [slotOf("b"), servers[0]!];
    await Promise.all([cacher.set(moved, 1), cacher.set(other, 2)]);
    await askRedis(spare, "CLUSTER", "SETSLOT", slot, "IMPORTING", await idOf(from));
    await askRedis(from, "CLUSTER", "SETSLOT", slot, "MIGRATING", await idOf(spare));
    await askRedis(from, "MIGRATE", "127.0.0.1", spare.port, `ISOMER::${moved}`, 0, 10_000);

    const { cacher: unaware } = await open({ cluster: cluster() });
    expect([await cacher.get(moved), await cacher.get(other)]).toEqual([1, 2]);
    await unaware.clean("{b}*");
    expect([await cacher.get(moved), await cacher.get(other)]).toEqual([null, null]);

    await cacher.set(moved, 3);
    const id = await idOf(spare);
    for (const server of [spare, ...servers])
      await askRedis(server, "CLUSTER", "SETSLOT", slot, "NODE", id);
    expect(await until(() => cacher.get(moved))).toBe(3);
  });

  test("after a shard's failover no evicted entry comes back", async () => {
    const { server: replica, bus } = await startMember({
      args: ["--repl-diskless-load", "swapdb"],
    });
    afterTest(() => replica.kill());
    const primary = servers[2]!;
    await askRedis(primary, "CONFIG", "SET", "repl-diskless-sync-delay", 0);
    const { cacher } = await open({ cluster: cluster() });
    await Promise.all([cacher.set("{a}kept", "old"), cacher.set("{a}gone", "old")]);
    for (const server of [...servers, spare])
      await askRedis(server, "CLUSTER", "MEET", "127.0.0.1", replica.port, bus);
    await until(async () => askRedis(replica, "CLUSTER", "REPLICATE", await idOf(primary)));
    await until(() => says(replica, "master_link_status:up", "INFO", "replication"));
    await until(() => says(replica, "cluster_state:ok", "CLUSTER", "INFO"));
    await askRedis(replica, "CONFIG", "SET", "masterauth", "wrong");
    await askRedis(primary, "CLIENT", "KILL", "TYPE", "replica");
    await cacher.del("{a}gone");
    await primary.kill();
    await askRedis(replica, "CLUSTER", "FAILOVER", "TAKEOVER");
    const [, gone] = await until(async () => {
      const both = await Promise.all([cacher.get("{a}kept"), cacher.get("{a}gone")]);
      return both[0] && both;
    });
    expect(gone).toBeNull();
  });
});
