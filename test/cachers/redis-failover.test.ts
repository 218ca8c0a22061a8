import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Cacher } from "../../src/cachers";
import {
  askRedis,
  describeWithServers,
  type ServerOptions,
  startRedis,
  startSentinelGroup,
  type TestServer,
  until,
} from "../support";
import { afterTest, caching, open } from "./open-cacher";

const KEYS = ["kept", "posts.get:1", "users.get:1"];

async function startGroup(sentinels: number) {
  const group = await startSentinelGroup({ sentinels, downAfter: 500 });
  afterTest(() => group.stop());
  return group;
}

const replicated = async (cacher: Cacher, replica: TestServer) => {
  await Promise.all(KEYS.map((key) => cacher.set(key, "old")));
  await until(async () => (await askRedis(replica, "DBSIZE")) === KEYS.length);
};

async function evict(cacher: Cacher) {
  await Promise.all([cacher.del("posts.get:1"), cacher.clean("users.*")]);
}

/** What the cacher reads, as soon as it reads from `server`. */
async function readFrom(server: TestServer, cacher: Cacher) {
  await until(() => askRedis(server, "SET", "ISOMER::here", "isomer:1:1"));
  const [, ...values] = await until(async () => {
    const all = await Promise.all(["here", ...KEYS].map((key) => cacher.get(key)));
    return all[0] && all;
  });
  return values;
}

describeWithServers("the Redis cacher in a failover", () => {
  test("SENTINEL FAILOVER: what the old primary evicted too late stays evicted", async () => {
    const { options, replica, sentinels } = await startGroup(1);
    const { cacher } = await open({ redis: options });
    await replicated(cacher, replica);
    await until(() => askRedis(sentinels[0]!, "SENTINEL", "FAILOVER", "main"));
    await until(async () => String(await askRedis(replica, "ROLE")).startsWith("master"));
    sentinels[0]!.pause();
    await evict(cacher);
    sentinels[0]!.resume();
    expect(await readFrom(replica, cacher)).toEqual(["old", null, null]);
  });

  test("a killed primary: a node that only heard of the evictions repeats them", async () => {
    const { options, primary, replica } = await startGroup(1);
    const { cacher } = await open({ redis: options });
    const { cacher: evictor } = await open({ redis: options });
    await replicated(cacher, replica);
    // The replica falls behind.
    await askRedis(replica, "CONFIG", "SET", "masterauth", "wrong");
    await askRedis(primary, "CLIENT", "KILL", "TYPE", "replica");
    await evict(evictor);
    await cacher.cleanedElsewhere(["posts.get:1", "users.*"]);
    await evictor.close();
    await primary.kill();
    expect(await askRedis(replica, "DBSIZE")).toBe(KEYS.length);
    expect(await readFrom(replica, cacher)).toEqual(["old", null, null]);
  });

  test("FAILOVER: it follows the new primary, and never reads from a replica", async () => {
    const { primary, replica } = await startGroup(0);
    const { cacher } = await open({ url: primary.url });
    await replicated(cacher, replica);
    const fixed = await open({ redis: { url: replica.url, followPrimary: false } });
    expect(await fixed.cacher.get("kept")).toBeNull();
    await until(() => fixed.lines.join().includes("it is a replica"));

    await askRedis(primary, "FAILOVER");
    await until(async () => String(await askRedis(primary, "ROLE")).includes("connected"));
    await evict(cacher);
    expect(await readFrom(replica, cacher)).toEqual(["old", null, null]);
    await caching(cacher);
    await caching(fixed.cacher);
  });

  test("a broken connection to the same primary repeats nothing", async () => {
    const server = await serve();
    const { cacher, lines } = await open({ url: server.url });
    await cacher.clean("posts.*");
    await cacher.set("posts.get:1", "new");
    await askRedis(server, "CLIENT", "KILL", "TYPE", "normal");
    await until(() => lines.join().includes("cannot be used"));
    await caching(cacher);
    expect(await cacher.get("posts.get:1")).toBe("new");
  });
});

async function serve(options?: ServerOptions) {
  const server = await startRedis(options);
  afterTest(() => server.kill());
  return server;
}

describeWithServers("a refusal by Redis is logged with its reason, and heals", () => {
  const ask = (server: TestServer, line: string) =>
    askRedis(server, ...(line.split(" ") as [string]));

  test.each([
    ["OOM", ["CONFIG SET maxmemory 1"], "CONFIG SET maxmemory 0"],
    ["NOPERM", ["ACL SETUSER default resetkeys"], "ACL SETUSER default allkeys"],
    ["NOREPLICAS", ["CONFIG SET min-replicas-to-write 1"], "CONFIG SET min-replicas-to-write 0"],
    [
      "MISCONF",
      ["CONFIG SET save 3600\t1", "CONFIG SET dbfilename .", "BGSAVE"],
      "CONFIG SET stop-writes-on-bgsave-error no",
    ],
  ])("%s", async (reason, cause, cure) => {
    const server = await serve({ args: ["--enable-protected-configs", "yes"] });
    const { cacher, lines } = await open({ url: server.url });
    await cacher.set("a", "old");
    for (const line of cause)
      await askRedis(
        server,
        ...(line.split(" ").map((word) => word.replace("\t", " ")) as [string]),
      );
    await until(() => cacher.set("b", 1, 0, {}).then(() => lines.join().includes(reason)));
    await cacher.del("a");
    await ask(server, cure);
    await caching(cacher);
    expect(await cacher.get("a")).toBeNull();
    expect(lines.filter((line) => line.includes(reason))).toHaveLength(1);
  });

  test("LOADING, and an entry that the snapshot brings back is evicted again", async () => {
    const slowly = ["--key-load-delay", "1000", "--loading-process-events-interval-bytes", "1024"];
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-snapshot-"));
    afterTest(() => fs.rmSync(folder, { recursive: true }));
    const server = await serve({
      args: [...slowly, "--dir", folder, "--enable-debug-command", "yes"],
    });
    const { cacher, lines } = await open({ url: server.url });
    await Promise.all(KEYS.map((key) => cacher.set(key, "old")));
    await ask(server, "DEBUG POPULATE 300 filler 2000");
    await ask(server, "CONFIG SET rdbcompression no");
    await ask(server, "SAVE");
    await evict(cacher);
    const reloaded = ask(server, "DEBUG RELOAD NOSAVE");
    await until(() => cacher.get("other").then(() => lines.join().includes("LOADING")));
    await reloaded;
    await server.restart();
    expect(await readFrom(server, cacher)).toEqual(["old", null, null]);
  });
});
