import { Readable } from "node:stream";
import fc from "fast-check";
import { type Cacher, createCacher } from "../../src/cachers";
import {
  cleanUpAfterEach,
  describeWithServers,
  recordingLogger,
  startRedis,
  startRedisCluster,
  type TestServer,
  until,
} from "../support";

const afterTest = cleanUpAfterEach();
let count = 0;

function conformance(optionOf: (options: object) => unknown) {
  async function open(options = {}) {
    const cacher = createCacher(optionOf(options))!;
    cacher.init({ namespace: `n${count++}[a]?`, logger: recordingLogger() });
    afterTest(() => cacher.close());
    await cacher.open();
    return cacher;
  }

  const fill = (cacher: Cacher, keys: string[]) =>
    Promise.all(keys.map((key) => cacher.set(key, 1)));

  async function present(cacher: Cacher, keys: string[]) {
    const found = await Promise.all(keys.map((key) => cacher.lookup(key)));
    return keys.filter((_, at) => found[at]);
  }

  test("tells a stored empty value from a miss", async () => {
    const cacher = await open();
    expect([await cacher.lookup("a"), await cacher.get("a")]).toEqual([undefined, null]);
    for (const value of [null, 0, false, "", undefined]) {
      await cacher.set("a", value);
      expect(await cacher.lookup("a")).toStrictEqual({ value });
    }
  });

  test("values keep their types", async () => {
    const cacher = await open();
    const value = [new Date(5), Buffer.from([255]), new Map([[1, new Set([2n])]]), NaN, "\ud800"];
    await cacher.set("a", { value });
    expect(await cacher.get("a")).toStrictEqual({ value });
  });

  test("a result keeps its classes, cycles and notes", async () => {
    class Money {
      constructor(readonly cents: number) {}
      toJSON() {
        return this.cents / 100;
      }
    }
    class Lines extends Array<Money> {}
    const tag = Symbol("tag");
    const order: Record<string | symbol, unknown> = {
      lines: Lines.of(new Money(5)),
      bytes: [new Uint8Array([1]), new Float64Array([0.5]), new Map([[[1], [2]]])],
      url: new URL("https://example.com/a"),
      bare: Object.assign(Object.create(null), { a: 1 }),
      failure: Object.assign(new RangeError("No"), { code: 7 }),
      holes: Object.assign([], { 1: "b", total: 2 }),
      [tag]: Symbol.for("shared"),
    };
    order.self = order;
    const cacher = await open();
    const notes = { meta: { at: new Date(5) }, absent: ["#user"] };
    await cacher.set("a", order, 0, notes);
    const found = await cacher.lookup("a");
    expect(found).toStrictEqual({ value: order, notes });
    const { lines, self, bare } = found!.value as any;
    expect([lines[0].toJSON(), self === found!.value, Object.getPrototypeOf(bare)]).toEqual([
      0.05,
      true,
      null,
    ]);
  });

  test("classes with one name and source are not mixed up", async () => {
    const make = () => class Row {};
    const [One, Two] = [make(), make()];
    const cacher = await open();
    for (const Row of [One, Two, One]) {
      await cacher.set("a", new Row(), 0, {});
      expect(await cacher.get("a")).toBeInstanceOf(Row);
    }
  });

  test("refuses a result with private state", async () => {
    class ID {
      #value = 5;
      toJSON() {
        return this.#value;
      }
    }
    await expect((await open()).set("a", [new ID()], 0, {})).rejects.toThrow(/private state/);
  });

  test("an exact key is deleted without a scan", async () => {
    const cacher = await open();
    const scan = jest.spyOn(cacher as any, "removeMatching");
    await fill(cacher, ["posts.get:5", "posts.get:55"]);
    await cacher.clean("posts.get:5");
    expect(await present(cacher, ["posts.get:5", "posts.get:55"])).toEqual(["posts.get:55"]);
    expect(scan).not.toHaveBeenCalled();
  });

  test("neither the writer nor a reader can change an entry", async () => {
    const cacher = await open();
    const value = { list: [1] };
    const stored = cacher.set("a", value);
    value.list.push(2);
    await stored;
    (await cacher.get<typeof value>("a"))!.list.push(3);
    expect(await cacher.get("a")).toEqual({ list: [1] });
  });

  test("refuses a value that would not come back, and a wrong ttl", async () => {
    const cacher = await open();
    for (const value of [() => 1, Promise.resolve(), Readable.from([])]) {
      await expect(cacher.set("a", { value })).rejects.toThrow(/Return plain data/);
    }
    await expect(cacher.set("a", 1, -1)).rejects.toThrow(/'ttl' must be a number of seconds/);
    expect(await cacher.lookup("a")).toBeUndefined();
  });

  test("an entry's own ttl beats the default, and 0 is for ever", async () => {
    const cacher = await open({ ttl: 0.05 });
    await Promise.all([
      cacher.set("a", 1, 0),
      cacher.set("b", 1, 60),
      cacher.set("c", 1, Infinity),
    ]);
    await Promise.all([cacher.set("d", 1), cacher.set("e", 1, 0.0001)]);
    await until(async () => (await present(cacher, ["d", "e"])).length === 0);
    expect(await present(cacher, ["a", "b", "c"])).toEqual(["a", "b", "c"]);
  });

  test("del takes keys as they are", async () => {
    const cacher = await open();
    await fill(cacher, ["a", "b", "c", "d", "*"]);
    await Promise.all([cacher.del("*"), cacher.del(["a", "b", "unknown"]), cacher.del([])]);
    expect(await present(cacher, ["a", "b", "c", "d", "*"])).toEqual(["c", "d"]);
  });

  const POSTS = ["posts.get:1", "posts.a.b:x.y", "posts.[a]?", "posts.\\", "posts.*\n"];
  const KEYS = [...POSTS, "posts", "postsX", "v2.posts.get:1"];

  test.each<[string | string[] | undefined, string[]]>([
    ["posts.**", POSTS],
    ["posts.*", POSTS],
    ["posts.[a]?", ["posts.[a]?"]],
    ["posts?", []],
    ["posts.\\*", ["posts.\\"]],
    ["*.get:1", ["posts.get:1", "v2.posts.get:1"]],
    [
      ["posts", "v2.*"],
      ["posts", "v2.posts.get:1"],
    ],
    [[], []],
    [undefined, KEYS],
  ])("clean(%j) removes %j", async (patterns, gone) => {
    const cacher = await open();
    await cacher.clean(patterns);
    await fill(cacher, KEYS);
    await cacher.clean(patterns);
    expect(await present(cacher, KEYS)).toEqual(KEYS.filter((key) => !gone.includes(key)));
  });

  test("in a pattern only * is special", async () => {
    const cacher = await open();
    const text = fc.string({ unit: fc.constantFrom(..."a.*?[]^\\é"), maxLength: 4 });
    await fc.assert(
      fc.asyncProperty(fc.uniqueArray(text), text, async (keys, pattern) => {
        await fill(cacher, keys);
        await cacher.clean(pattern);
        const source = pattern.replace(/[.?[\]^\\]/g, "\\$&").replaceAll("*", ".*");
        const kept = keys.filter((key) => !new RegExp(`^${source}$`).test(key));
        expect(await present(cacher, keys)).toEqual(kept);
      }),
      { seed: 1, numRuns: 150 },
    );
  });

  test("cleans thousands of entries", async () => {
    const cacher = await open();
    const keys = Array.from({ length: 2500 }, (_, at) => `posts.get:${at}`);
    await fill(cacher, [...keys, "kept"]);
    await cacher.clean("posts.**");
    expect(await present(cacher, [...keys, "kept"])).toEqual(["kept"]);
  });

  test("keys that differ in a lone surrogate are not mixed up", async () => {
    const cacher = await open();
    await cacher.set("a\ud800", 1);
    expect(await present(cacher, ["a\ud801", "a\ufffd"])).toEqual([]);
  });

  test("lists its keys, and says how long an entry has to live", async () => {
    const cacher = await open({ missingResponse: undefined });
    await Promise.all([cacher.set("a", 1, 60), cacher.set("b", 2), cacher.tryLock("c")]);
    expect((await cacher.getCacheKeys())!.map(({ key }) => key).sort()).toEqual(["a", "b"]);
    expect(await Promise.all([..."abc"].map((key) => cacher.getWithTTL(key)))).toStrictEqual([
      { data: 1, ttl: expect.closeTo(60, -2) },
      { data: 2, ttl: null },
      { data: undefined, ttl: null },
    ]);
  });

  test("a lock has one holder, outlives a clean, and ends with its ttl", async () => {
    const cacher = await open();
    const unlock = await cacher.tryLock("a");
    await Promise.all([cacher.clean(), cacher.tryLock("b")]);
    await expect(cacher.tryLock("a")).rejects.toMatchObject({ type: "CACHE_LOCKED" });
    const next = cacher.lock("a", 20);
    await unlock();
    const expired = await next;
    await cacher.lock("a");
    await expired();
    await expect(cacher.tryLock("a")).rejects.toMatchObject({ type: "CACHE_LOCKED" });
  });

  test("works again after closing and opening", async () => {
    const cacher = await open();
    await cacher.close();
    await cacher.open();
    await cacher.set("a", 1);
    expect(await cacher.get("a")).toBe(1);
  });
}

describe("memory", () => {
  conformance((options) => ({ type: "memory", options }));

  test("a clone function makes the copies", async () => {
    const cacher = createCacher({ options: { clone: (value: object) => ({ ...value }) } })!;
    const value = { run() {} };
    await cacher.set("a", value);
    expect(await cacher.get("a")).toEqual(value);
    expect(await cacher.get("a")).not.toBe(value);
  });

  test("the least recently used entry goes first", async () => {
    const cacher = createCacher({ type: "MemoryLRU", options: { max: 2 } })!;
    await Promise.all([
      cacher.set("a", 1),
      cacher.set("b", 2),
      cacher.get("a"),
      cacher.set("c", 3),
    ]);
    expect(await Promise.all(["a", "b", "c"].map((key) => cacher.get(key)))).toEqual([1, null, 3]);
  });
});

describeWithServers("Redis", () => {
  let server: TestServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  conformance((options) => ({
    type: "Redis",
    options: { ...options, redis: server.url, prefix: "a*[b]\\", timeout: 10_000 },
  }));
});

describeWithServers("Redis Cluster", () => {
  let group: Awaited<ReturnType<typeof startRedisCluster>>;
  beforeAll(async () => void (group = await startRedisCluster()));
  afterAll(() => group.stop());

  conformance((options) => ({
    type: "Redis",
    options: { ...options, cluster: { nodes: [group.servers[0]!.url] }, timeout: 10_000 },
  }));
});
