function posts(actions) {
  let runs = 0;
  const handler = (ctx) => (ctx.params.gives === undefined ? { run: ++runs } : ctx.params.gives);
  const entries = Object.entries(actions).map(([name, cache]) => [name, { cache, handler }]);
  return { name: "posts", actions: Object.fromEntries(entries) };
}

const keysOf = async ({ cacher }) => (await cacher.getCacheKeys()).map(({ key }) => key).sort();

/** What every built-in cacher does alike. */
const eachCacher = (name, scenario) =>
  Object.fromEntries(
    ["Memory", "MemoryLRU", "Redis"].map((type) => [
      `${name}, ${type}`,
      (tools) => {
        const start = async (options, ...services) => {
          const cacher = { type, options: { redis: process.env.REDIS_URL, ...options } };
          const broker = await tools.started({ cacher, namespace: tools.namespace }, ...services);
          await tools.until(() => broker.cacher.connected);
          return broker;
        };
        return scenario({ ...tools, start });
      },
    ]),
  );

module.exports = {
  ...eachCacher("keys", async ({ start, note }) => {
    const broker = await start(
      { maxParamsLength: 60 },
      posts({
        all: true,
        get: { keys: ["id"] },
        many: { keys: ["id", "page.size", "#user.id", "@region"] },
        none: { keys: [] },
        own: { keygen: (action, options, ctx) => `mine:${action.name}:${ctx.params.id}` },
      }),
    );
    const options = { meta: { user: { id: 7 } }, headers: { region: "eu" } };
    const inputs = [
      ...[{}, { id: 4 }, { id: "a b" }, { id: null }, { id: [1, "x", [true]] }],
      ...[
        { id: 1, page: { size: 5, sort: ["-a"] } },
        { id: new Date(5) },
        { id: "long".repeat(30) },
      ],
    ];
    for (const name of ["all", "get", "many", "none", "own"]) {
      for (const params of inputs) {
        if (name !== "own" || params.id === 4) await broker.call(`posts.${name}`, params, options);
      }
    }
    note(await keysOf(broker));
  }),

  ...eachCacher("hits and evictions", async ({ start, note, outcome }) => {
    const broker = await start(
      {},
      posts({
        get: { keys: ["id"] },
        sometimes: { enabled: (ctx) => ctx.params.cached === true },
        off: { enabled: false },
      }),
    );
    const { cacher } = broker;
    const get = async (name, params, options) => {
      const call = broker.call(`posts.${name}`, params, options);
      note(await call, call.ctx.cachedResult);
    };
    for (const id of [4, 4, 5]) await get("get", { id });
    await get("get", { id: 4 }, { meta: { $cache: false } });
    await cacher.del("posts.get:4");
    for (const id of [4, 5]) await get("get", { id });
    for (const gives of [null, null, 0, 0]) await get("get", { id: `is ${gives}`, gives });
    for (const cached of [true, true, false, false]) await get("sometimes", { cached });
    for (let n = 0; n < 2; n++) await get("off");
    await cacher.set("other.a", { by: "hand" });
    await outcome(cacher.get("other.a"));
    await outcome(cacher.get("absent"));
    await cacher.clean(["posts.get:*", "x"]);
    note(await keysOf(broker));
    await cacher.del(["other.a", "absent"]);
    note(await keysOf(broker));
    await cacher.clean();
    note(await keysOf(broker));
  }),

  async "expiry, copies and size"({ started, until, note }) {
    const options = { clone: true, missingResponse: "miss", max: 2 };
    for (const type of ["Memory", "MemoryLRU"]) {
      const { cacher } = await started({
        cacher: { type, options: { ...options, max: type === "Memory" ? undefined : 2 } },
      });
      const value = { list: [1] };
      await cacher.set("a", value);
      value.list.push(2);
      (await cacher.get("a")).list.push(3);
      await cacher.set("b", 1);
      note(await cacher.get("a"));
      await cacher.set("c", 1, 0.2);
      note(await keysOf({ cacher }));
      await until(async () => (await cacher.get("c")) === "miss");
    }
  },

  async "the lock"({ started, until, note, outcome }) {
    let runs = 0;
    async function handler() {
      await this.Promise.delay(5);
      return ++runs;
    }
    const actions = {
      locked: { cache: { lock: true }, handler },
      stale: { cache: { ttl: 100, lock: { enabled: true, staleTime: 200 } }, handler },
    };
    const broker = await started({ cacher: true }, { name: "s", actions });
    note(await Promise.all([1, 2, 3].map(() => broker.call("s.locked"))));
    note(await broker.call("s.stale"), await broker.call("s.stale"));
    await until(async () => (await broker.cacher.get("s.stale:")) === 3);
    const unlock = await broker.cacher.tryLock("k");
    await outcome(broker.cacher.tryLock("k"));
    await unlock();
    note(typeof (await broker.cacher.lock("k")));
  },

  async "a cacher of the user's"({ M, started, note }) {
    class Noting extends M.Cachers.Base {
      values = new Map();
      async get(key) {
        note("get", this.prefix + key);
        return this.values.get(key);
      }
      async set(key, value, ttl) {
        note("set", key, value, ttl);
        this.values.set(key, value);
      }
      async close() {
        note("close");
      }
    }
    const options = { cacher: new Noting(), namespace: "shop" };
    const broker = await started(options, posts({ get: { ttl: 9 } }));
    note(await broker.call("posts.get", { id: 1 }), await broker.call("posts.get", { id: 1 }));
    await broker.stop();
  },
};
