import { createRequire } from "node:module";
import path from "node:path";
import { Redis } from "ioredis";
import { type Cacher } from "../../src/cachers";
import { describeWithServers, type ServerOptions, startProxy, startRedis, until } from "../support";
import { afterTest, caching, open } from "./open-cacher";

async function serve(options?: ServerOptions) {
  const server = await startRedis(options);
  afterTest(() => server.kill());
  const raw = new Redis(server.url, { lazyConnect: true, disconnectTimeout: 0 });
  afterTest(() => raw.disconnect());
  const proxy = await startProxy(server.port);
  afterTest(() => proxy.stop());
  return {
    server,
    raw,
    proxy,
    url: `redis://127.0.0.1:${proxy.port}`,
    /** Parts the cacher from the server, which keeps its entries. */
    down() {
      proxy.treat = () => "close";
      proxy.cut();
    },
    up: () => void (proxy.treat = () => "forward"),
  };
}

describeWithServers("the Redis cacher", () => {
  test("stores versioned text under the prefix and namespace", async () => {
    const { server, raw, url } = await serve();
    const { cacher } = await open({ url });
    const redis = { host: "127.0.0.1", port: server.port, keyPrefix: "team/" };
    const { cacher: named } = await open({ redis, prefix: "shop" }, "eu:1");
    await Promise.all([cacher.set("posts.get:5", { id: 5 }), named.set("a", null, 60)]);
    expect((await raw.keys("*")).sort()).toEqual(["ISOMER::posts.get:5", "team/shop:eu%3A1:a"]);
    expect(await raw.get("ISOMER::posts.get:5")).toBe('isomer:1:{"id":5}');
    expect(await raw.ttl("team/shop:eu%3A1:a")).toBeGreaterThan(30);
  });

  test("nodes share entries within a namespace only, and cleaning never uses KEYS", async () => {
    const { url } = await serve({ args: ["--rename-command", "KEYS", ""] });
    const nodes = await Promise.all(["", "", "a", "a:b"].map((name) => open({ url }, name)));
    const [one, two, a, ab] = nodes.map(({ cacher }) => cacher) as Cacher[];
    await Promise.all([one.set("k", "one"), a.set("k", "a"), ab.set("k", "ab")]);
    expect(await two.get("k")).toBe("one");
    await two.clean();
    expect([await one.get("k"), await a.get("k")]).toEqual([null, "a"]);
    await a.clean();
    expect([await a.get("k"), await ab.get("k")]).toEqual([null, "ab"]);
  });

  test("a foreign or damaged entry is a miss, and is replaced", async () => {
    const { raw, url } = await serve();
    const { cacher } = await open({ url });
    await raw.mset(
      "ISOMER::a",
      '{"id":1}',
      "ISOMER::b",
      'isomer:1:{"id',
      "ISOMER::c",
      "isomer:2:1",
    );
    await raw.hset("ISOMER::d", "id", 1);
    for (const key of "abcd") {
      expect(await cacher.lookup(key)).toBeUndefined();
      await cacher.set(key, 2);
      expect(await cacher.get(key)).toBe(2);
    }
  });

  test.each([undefined, "MOL"])(
    "leaves Moleculer's entries alone, with prefix %p",
    async (prefix) => {
      const { url } = await serve();
      const peers = createRequire(path.resolve(__dirname, "../peers/package.json"));
      const { ServiceBroker } = peers("moleculer");
      const peer = new ServiceBroker({
        logger: false,
        skipProcessEventRegistration: true,
        cacher: { type: "Redis", options: { prefix, redis: url } },
      });
      afterTest(() => peer.stop());
      const { cacher } = await open({ url, prefix });
      await peer.cacher.set("posts.get:5", "theirs");
      expect(await cacher.lookup("posts.get:5")).toBeUndefined();
      await cacher.set("posts.get:5", "ours");
      await cacher.clean();
      expect(await peer.cacher.get("posts.get:5")).toBe("theirs");
    },
  );

  test("misses while the server is down, says so once, and resumes", async () => {
    const { server } = await serve({ password: "hunter2" });
    const { cacher, lines } = await open({ url: server.url });
    await caching(cacher);
    await server.kill();
    await Promise.all([cacher.set("a", 1), cacher.del("a"), cacher.clean("b*")]);
    expect(await cacher.get("probe")).toBeNull();
    await server.restart();
    await caching(cacher);
    expect(lines.filter((line) => line.startsWith("warn"))).toEqual([
      expect.stringContaining(`127.0.0.1:${server.port}`),
    ]);
    expect(lines.join()).not.toContain("hunter2");
  });

  test("a server that hangs delays one lookup, and no later one", async () => {
    const { server } = await serve();
    const { cacher } = await open({ url: server.url, timeout: 300 });
    await until(() => cacher.set("a", "old").then(() => cacher.get("a")));
    server.pause();
    const [found] = await Promise.all([cacher.get("a"), cacher.clean("a*")]);
    expect(found).toBeNull();
    expect(cacher.lookup("a")).toBeUndefined();
    server.resume();
    await caching(cacher);
    expect(await cacher.get("a")).toBeNull();
  });

  test("opens and closes while the server is silent, and leaves no socket", async () => {
    const { proxy, url } = await serve();
    proxy.treat = () => "ignore";
    const { cacher } = await open({ url, timeout: 50 });
    await until(() => proxy.sockets.size === 1);
    expect(await cacher.get("a")).toBeNull();
    await cacher.close();
    await until(() => proxy.sockets.size === 0);
  });

  test("a wrong password is logged, and costs only the cache", async () => {
    const { server } = await serve({ password: "right" });
    const { cacher, lines } = await open({ url: server.url.replace("right", "hunter2") });
    await cacher.set("a", 1);
    expect(await cacher.get("a")).toBeNull();
    await until(() => lines.join().includes("WRONGPASS"));
    expect(lines.join()).not.toContain("hunter2");
  });

  test("what changed during an outage is never read afterwards", async () => {
    const { url, down, up } = await serve();
    const { cacher } = await open({ url });
    const stale = ["posts.get:1", "deleted", "replaced", "users.get:1"];
    await Promise.all([...stale, "kept"].map((key) => cacher.set(key, "old")));
    down();
    await Promise.all([cacher.clean("posts.**"), cacher.del("deleted"), cacher.set("replaced", 1)]);
    await cacher.cleanedElsewhere(["users.*"]);
    up();
    const [, ...found] = await until(async () => {
      const values = await Promise.all(["kept", ...stale].map((key) => cacher.get(key)));
      return values.some(Boolean) && values;
    });
    expect(found).toEqual([null, null, null, null]);
  });

  test("more missed evictions than it remembers empty the cache", async () => {
    const { url, down, up } = await serve();
    const { cacher } = await open({ url });
    await cacher.set("other", "old");
    down();
    await cacher.del(Array.from({ length: 10_001 }, (_, at) => `key${at}`));
    up();
    await caching(cacher);
    expect(await cacher.get("other")).toBeNull();
  });

  test("a full server still answers lookups, and drops a value that it could not replace", async () => {
    const { raw, url } = await serve();
    const { cacher, lines } = await open({ url });
    await Promise.all([cacher.set("a", "old"), cacher.set("b", "kept")]);
    await raw.config("SET", "maxmemory", "1");
    await cacher.set("a", "new");
    expect([await cacher.get("a"), await cacher.get("b")]).toEqual([null, "kept"]);
    expect(lines.join()).toContain("OOM");
  });

  test("a server that refuses an eviction is not read until it has carried it out", async () => {
    const { raw, url } = await serve();
    const { cacher } = await open({ url });
    await cacher.set("a", "old");
    await raw.config("SET", "min-replicas-to-write", "1");
    await cacher.del("a");
    expect(await cacher.get("a")).toBeNull();
    await raw.config("SET", "min-replicas-to-write", "0");
    await caching(cacher);
    expect(await raw.exists("ISOMER::a")).toBe(0);
  });

  test("pingInterval notices a silent server while idle, and monitor logs each command", async () => {
    const { server } = await serve();
    const { cacher, lines } = await open({
      url: server.url,
      timeout: 300,
      pingInterval: 20,
      monitor: true,
    });
    await caching(cacher);
    expect(lines).toContain('debug: Redis lookup: "ISOMER::probe"');
    server.pause();
    await until(() => lines.join().includes("no answer within 300 ms"));
  });

  test("closing finishes the writes on their way", async () => {
    const { raw, url } = await serve();
    const { cacher } = await open({ url });
    void cacher.set("a", 1);
    await cacher.close();
    expect(await raw.exists("ISOMER::a")).toBe(1);
  });
});
