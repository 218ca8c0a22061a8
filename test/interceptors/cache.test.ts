import fc from "fast-check";
import {
  Action,
  type ActionSchema,
  Cache,
  CacheEvict,
  type Context,
  Header,
  Meta,
  MoleculerClientError,
  Params,
  Service,
  type ServiceSchema,
} from "isomerjs";
import { deferred, until } from "../support";
import { aborted, failureOf, PLACES, startBroker, startNode, startPair } from "../support/topology";

const CACHED = { cacher: "Memory" };

let runs: number;
beforeEach(() => void (runs = 0));

function service(fields: ActionSchema): ServiceSchema {
  return {
    name: "posts",
    actions: {
      get: { cache: true, handler: () => ++runs, ...fields },
      update: {
        cacheEvict: ["posts.get:**"],
        handler: ({ params }) => params === "fail" && Promise.reject(new Error("No")),
      },
    },
  };
}

/** A handler whose runs end when the test says so. */
function held() {
  const runs: { ctx: Context; finish: ReturnType<typeof deferred<unknown>> }[] = [];
  const handler = (ctx: Context) => {
    runs.push({ ctx, finish: deferred<unknown>() });
    return runs.at(-1)!.finish.promise;
  };
  return { handler, run: (n: number) => until(() => runs[n]), count: () => runs.length };
}

describe.each(PLACES)("with a %s handler", (place) => {
  test("keys come from params, #meta and @headers, by dotted path", async () => {
    const { caller } = await startPair(
      place,
      [service({ cache: { keys: ["q.limit", "#tenant", "@full"] } })],
      CACHED,
    );
    const get = (limit: number, tenant: string, full: boolean, other = 0) =>
      caller.call(
        "posts.get",
        { q: { limit }, other },
        { meta: { tenant, other }, headers: { full, other } },
      );
    expect([await get(1, "a", true), await get(1, "a", true, 9)]).toEqual([1, 1]);
    expect([await get(2, "a", true), await get(1, "b", true), await get(1, "a", false)]).toEqual([
      2, 3, 4,
    ]);
  });

  test("one number gives posts.get:5, which broker.cacher can read and delete", async () => {
    const { caller, callee } = await startPair(
      place,
      [service({ cache: { keys: ["id"] } })],
      CACHED,
    );
    await caller.call("posts.get", { id: 5 });
    expect(await callee.cacher!.get("posts.get:5")).toBe(1);
    await callee.cacher!.del("posts.get:5");
    expect(await caller.call("posts.get", { id: 5 })).toBe(2);
  });

  test("inputs that look alike have keys of their own, and the order of properties does not matter", async () => {
    const { caller } = await startPair(place, [service({ cache: { keys: ["a", "b"] } })], CACHED);
    const inputs = [
      [1],
      [[1]],
      ["1"],
      [null],
      ["null"],
      [],
      [new Date(1)],
      [new Date(2)],
      ['x"|"y', "z"],
      ["x", 'y"|"z'],
      [{ p: 1, q: 2 }],
    ];
    for (const [a, b] of [...inputs, [{ q: 2, p: 1 }]]) await caller.call("posts.get", { a, b });
    expect(runs).toBe(inputs.length);
  });

  test("@Cache() also varies by the header and meta that the method takes", async () => {
    @Service("posts")
    class Posts {
      @Action() @Cache() get(
        @Params() _query: object,
        @Meta("tenant") tenant: string,
        @Header("lang") lang: string,
      ) {
        return `${tenant} ${lang} ${++runs}`;
      }
      @Action() @CacheEvict("posts.get:*") update() {}
    }
    const { caller } = await startPair(place, [Posts], CACHED);
    const get = (tenant: string, lang: string) =>
      caller.call("posts.get", {}, { meta: { tenant }, headers: { lang } });
    expect([
      await get("a", "en"),
      await get("b", "en"),
      await get("a", "de"),
      await get("a", "en"),
    ]).toEqual(["a en 1", "b en 2", "a de 3", "a en 1"]);
    await caller.call("posts.update");
    expect(await get("a", "en")).toBe("a en 4");
  });

  test.each([null, 0, false, "", undefined])("the result %p is cached", async (value) => {
    const { caller } = await startPair(
      place,
      [service({ handler: () => (runs++, value) })],
      CACHED,
    );
    expect([await caller.call("posts.get"), await caller.call("posts.get"), runs]).toEqual([
      value,
      value,
      1,
    ]);
  });

  test("100 calls on a cold key share one run, and each gets its own copy", async () => {
    const { caller } = await startPair(
      place,
      [service({ handler: async () => (runs++, { tags: ["a"] }) })],
      CACHED,
    );
    const get = () =>
      caller.call<{ tags: string[] }>("posts.get").then((post) => post.tags.push("mine"));
    expect(await Promise.all(Array.from({ length: 100 }, get))).toEqual(Array(100).fill(2));
    expect([await get(), await get(), runs]).toEqual([2, 2, 1]);
  });

  test("$cache: false and enabled(ctx) skip it; keygen replaces the key", async () => {
    const cache = { enabled: (ctx: Context) => ctx.params !== "fresh", keygen: () => "one" };
    const { caller, callee } = await startPair(place, [service({ cache })], CACHED);
    expect([await caller.call("posts.get", 1), await caller.call("posts.get", 2)]).toEqual([1, 1]);
    expect(await caller.call("posts.get", "fresh")).toBe(2);
    expect(await caller.call("posts.get", 1, { headers: { $cache: false } })).toBe(3);
    expect(await caller.call("posts.get", 1, { meta: { $cache: false } })).toBe(4);
    expect(await callee.cacher!.get("one")).toBe(1);
  });

  test("an entry expires after ttl seconds", async () => {
    const { caller } = await startPair(place, [service({ cache: { ttl: 0.02 } })], CACHED);
    await caller.call("posts.get");
    await until(async () => (await caller.call("posts.get")) === 2);
  });

  test("a user's interceptor runs before the lookup, and sees cachedResult after it", async () => {
    const cached: boolean[] = [];
    const guard = {
      async intercept(ctx: Context, next: (ctx: Context) => Promise<unknown>) {
        if (!ctx.headers.token) throw new MoleculerClientError("Who are you?", 401);
        return next(ctx).finally(() => cached.push(ctx.cachedResult));
      },
    };
    const { caller } = await startPair(place, [service({ interceptors: [guard] })], CACHED);
    for (let i = 0; i < 2; i++) await caller.call("posts.get", {}, { headers: { token: 1 } });
    expect(await failureOf(caller.call("posts.get"))).toMatchObject({ code: 401 });
    expect(cached).toEqual([false, true]);
  });

  test("a failure reaches all who shared the run, and is not stored", async () => {
    const { handler, run } = held();
    const { caller } = await startPair(place, [service({ handler })], CACHED);
    const calls = [failureOf(caller.call("posts.get")), failureOf(caller.call("posts.get"))];
    (await run(0)).finish.reject(new Error("Down"));
    expect(await Promise.all(calls)).toMatchObject([{ message: "Down" }, { message: "Down" }]);
    const again = caller.call("posts.get");
    (await run(1)).finish.resolve("up");
    expect(await again).toBe("up");
  });

  test("a shared run goes on while any caller wants it, and is aborted once none does", async () => {
    const { handler, run, count } = held();
    const { caller } = await startPair(place, [service({ handler })], CACHED);
    const first = failureOf(caller.call("posts.get", 1, { timeout: 30 }));
    const second = caller.call("posts.get", 1);
    const { ctx, finish } = await run(0);
    expect(await first).toMatchObject({ code: 504 });
    await caller.ping();
    expect(ctx.signal.aborted).toBe(false);
    finish.resolve("shared");
    expect([await second, count()]).toEqual(["shared", 1]);

    const controller = new AbortController();
    const calls = [1, 2].map(() =>
      failureOf(caller.call("posts.get", 2, { signal: controller.signal })),
    );
    const { signal } = (await run(1)).ctx;
    controller.abort();
    await Promise.all([...calls, aborted(signal)]);
  });

  test("a retry after a timeout does not join the run that hangs", async () => {
    const handler = () => (++runs === 1 ? new Promise(() => {}) : "ok");
    const { caller } = await startPair(place, [service({ handler })], {
      ...CACHED,
      retryPolicy: { delay: 20 },
    });
    expect(await caller.call("posts.get", {}, { timeout: 100, retries: 3 })).toBe("ok");
  });

  test("an eviction in mid-run keeps the old result out of the cache and from later callers", async () => {
    const { handler, run } = held();
    const { caller } = await startPair(place, [service({ handler })], CACHED);
    const before = caller.call("posts.get");
    await run(0);
    await caller.call("posts.update");
    const after = caller.call("posts.get");
    (await run(1)).finish.resolve("new");
    expect(await after).toBe("new");
    (await run(0)).finish.resolve("old");
    expect([await before, await caller.call("posts.get")]).toEqual(["old", "new"]);
  });

  test("hits and shared runs take no bulkhead slot", async () => {
    const bulkhead = { enabled: true, concurrency: 1, maxQueueSize: 0 };
    const { caller } = await startPair(
      place,
      [service({ bulkhead, handler: async () => ++runs })],
      CACHED,
    );
    expect(await Promise.all([1, 2, 3].map(() => caller.call("posts.get")))).toEqual([1, 1, 1]);
  });
});

test("an eviction reaches the other nodes' memory, and only after success", async () => {
  const a = await startNode("a", [service({})], CACHED);
  const b = await startNode("b", [service({})], CACHED);
  expect(await a.call("posts.get")).toBe(1);
  await failureOf(a.call("posts.update", "fail", { nodeID: "b" }));
  expect(await a.call("posts.get")).toBe(1);
  await a.call("posts.update", {}, { nodeID: b.nodeID });
  expect(await a.call("posts.get")).toBe(2);
});

test.each([0, 50])(
  "different inputs never share a key (maxParamsLength %i)",
  async (maxParamsLength) => {
    const broker = await startBroker(
      [service({ cache: { keys: ["a", "b"], maxParamsLength }, handler: ({ params }) => params })],
      CACHED,
    );
    // A tiny alphabet of the key's own punctuation makes near misses common.
    const text = fc.string({ unit: fc.constantFrom(...'"|,:[]{}\\#1a'), maxLength: 4 });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(
          text,
          fc.constantFrom(
            null,
            "null",
            1,
            "1",
            true,
            "true",
            1n,
            "undefined",
            new Date(1),
            Buffer.from("1"),
          ),
        ),
        fc.array(tie("value"), { maxLength: 3 }),
        fc.dictionary(text, tie("value"), { maxKeys: 3, noNullPrototype: true }),
      ),
    }));
    // The cache is kept across runs, so a key shared with any earlier input gives a wrong answer.
    const answersItself = fc.asyncProperty(value, value, async (a, b) => {
      expect(await broker.call("posts.get", { a, b })).toEqual({ a, b });
    });
    await fc.assert(answersItself, { seed: 7, numRuns: 3000 });
  },
);

test("params that keep their value in a private field never share an entry", async () => {
  class ID {
    #value: number;
    constructor(value: number) {
      this.#value = value;
    }
    read() {
      return this.#value;
    }
  }
  const get = { cache: true, handler: (ctx: Context) => (ctx.params as { id: ID }).id.read() };
  const { caller } = await startPair("local", [{ name: "s", actions: { get } }], {
    cacher: "memory",
  });
  expect(await caller.call("s.get", { id: new ID(1) })).toBe(1);
  expect(await caller.call("s.get", { id: new ID(2) })).toBe(2);
});
