import path from "node:path";
import type { CachePolicy, Context } from "isomerjs";
import {
  askRedis,
  cleanUpAfterEach,
  deferred,
  describeWithRelease,
  describeWithServers,
  startProxy,
  startRedis,
  type TestServer,
  until,
} from "../support";
import { RELEASED_FOLDER } from "../support/released-build";
import { collectLogs, failureOf, startBroker, startNode } from "../support/topology";

const afterTest = cleanUpAfterEach();
let runs: number;
let prefix = 0;
beforeEach(() => void ((runs = 0), prefix++));

const posts = (cache: CachePolicy, handler: (ctx: Context<any>) => unknown) => ({
  name: "posts",
  actions: { get: { cache, handler: (ctx: Context) => (runs++, handler(ctx)) } },
});

function refreshesInTheBackground(cacher: () => any) {
  test("staleTime answers from the cache, and refreshes once in the background", async () => {
    let answer: unknown = "old";
    const service = posts({ keys: [], ttl: 60, lock: { staleTime: 30 } }, () => answer);
    const { lines, logger } = collectLogs();
    const broker = await startBroker([service], { cacher: cacher(), logger });
    const get = () => broker.call("posts.get");
    expect([await get(), await get(), runs]).toEqual(["old", "old", 1]);

    await broker.cacher!.set("posts.get:", "old", 20);
    const slow = deferred<string>();
    answer = slow.promise;
    await until(async () => (await get()) === "old" && runs === 2);
    expect([await get(), await get(), runs]).toEqual(["old", "old", 2]);
    answer = "new";
    slow.reject(new Error("The database is down"));
    await until(() => lines.join().includes("could not be refreshed: The database is down"));
    await until(async () => (await get()) === "new");
    expect(runs).toBe(3);
  });
}

describe("in memory", () => refreshesInTheBackground(() => "memory"));

describeWithServers("with Redis", () => {
  let server: TestServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.kill());
  const cacher = (options = {}) => ({
    type: "Redis",
    options: { url: server.url, prefix: `p${prefix}`, timeout: 10_000, ...options },
  });

  refreshesInTheBackground(cacher);

  test.each([
    ["the action's", { lock: true }, {}],
    ["the cacher's", {}, { lock: { ttl: 15 } }],
  ])("%s lock has one node compute a cold key", async (_, policy, options) => {
    const gate = deferred<string>();
    const service = posts(policy, () => gate.promise);
    const nodes = await Promise.all(
      [1, 2, 3].map(() => startBroker([service], { cacher: cacher(options) })),
    );
    await askRedis(server, "CONFIG", "RESETSTAT");
    const calls = [...nodes, ...nodes].map((node) => node.call("posts.get"));
    await until(async () =>
      /cmdstat_set:calls=\d\d/.test(String(await askRedis(server, "INFO", "commandstats"))),
    );
    gate.resolve("once");
    expect([await Promise.all(calls), runs]).toEqual([Array(6).fill("once"), 1]);
    await until(async () => String(await askRedis(server, "KEYS", "*#lock:*")) === "");
  });

  async function holdAndWait(lock: CachePolicy["lock"], holderOptions = {}) {
    const gate = deferred<string>();
    const holder = await startBroker([posts({ lock }, () => gate.promise)], {
      cacher: cacher(holderOptions),
    });
    const waiter = await startBroker([posts({ lock }, () => "own")], { cacher: cacher() });
    const held = failureOf(holder.call("posts.get"));
    await until(() => runs === 1);
    const fail = () => (gate.reject(new Error("No")), held);
    return { fail, waiting: waiter.call("posts.get") };
  }

  test("a holder that fails hands the lock on", async () => {
    const { fail, waiting } = await holdAndWait({ ttl: 600_000 });
    await fail();
    expect(await waiting).toBe("own");
  });

  test("a holder that hangs is waited for only until the ttl", async () => {
    const { fail, waiting } = await holdAndWait({ ttl: 100 });
    expect(await waiting).toBe("own");
    await fail();
  });

  test("a live holder renews its lock, and one that is cut off loses it long before the ttl", async () => {
    const proxy = await startProxy(server.port);
    afterTest(() => proxy.stop());
    const { fail, waiting } = await holdAndWait(
      { ttl: 600_000 },
      { url: `redis://127.0.0.1:${proxy.port}` },
    );
    const expiry = () => askRedis(server, "PEXPIRETIME", `p${prefix}:#lock:posts.get:{}`);
    const first = Number(await expiry());
    await until(async () => Number(await expiry()) > first);
    expect(runs).toBe(1);
    proxy.treat = () => "close";
    proxy.cut();
    expect(await waiting).toBe("own");
    await fail();
  });

  test("with Redis down, the handler just runs", async () => {
    const proxy = await startProxy(server.port);
    afterTest(() => proxy.stop());
    proxy.treat = () => "close";
    const options = { cacher: cacher({ url: `redis://127.0.0.1:${proxy.port}` }) };
    const broker = await startBroker([posts({ lock: true }, () => "own")], options);
    expect(await broker.call("posts.get")).toBe("own");
  });

  test("an exact key costs one command", async () => {
    const broker = await startBroker([], { cacher: cacher() });
    await askRedis(server, "CONFIG", "RESETSTAT");
    await broker.evict("posts.get:5");
    const stats = String(await askRedis(server, "INFO", "commandstats"));
    expect(stats.match(/(?<=cmdstat_)(?!config)\w+:calls=\d+/g)).toEqual(["unlink:calls=1"]);
  });

  test("a node without the action evicts the variants of a key", async () => {
    const service = posts({ keys: ["id"], vary: ["#tenant"] }, () => runs);
    const owner = await startNode("owner", [service], { cacher: cacher() });
    const other = await startNode("other", [], { cacher: cacher() });
    const get = () => other.call("posts.get", { id: 5 }, { meta: { tenant: "a" } });
    await other.waitForServices(owner.services.map(({ name }) => name));
    expect([await get(), await get()]).toEqual([1, 1]);
    await other.evict("posts.get:5");
    expect(await get()).toBe(2);
  });

  describeWithRelease("beside a released node", () => {
    test("plain entries are shared, newer ones are misses there, and evictions reach both", async () => {
      class Post {}
      const service = posts({ keys: ["id"] }, ({ params }) =>
        params.id === 1 ? runs : new Post(),
      );
      const { ServiceBroker } = require(path.join(RELEASED_FOLDER, "dist"));
      const released = new ServiceBroker({ logger: false, cacher: cacher() });
      afterTest(() => released.stop());
      released.createService(service);
      await released.start();
      const today = await startBroker([service], { cacher: cacher() });
      const both = async (id: number) => [
        await today.call("posts.get", { id }),
        await released.call("posts.get", { id }),
      ];

      expect(await both(1)).toEqual([1, 1]);
      await released.evict("posts.get:1");
      expect(await both(1)).toEqual([2, 2]);
      await today.evict("posts.get:1");
      expect([await released.call("posts.get", { id: 1 }), ...(await both(1))]).toEqual([3, 3, 3]);
      expect([await both(2), runs]).toStrictEqual([[new Post(), new Post()], 5]);
    });
  });
});
