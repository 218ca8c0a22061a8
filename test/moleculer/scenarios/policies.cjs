/** A middleware whose every wrapping hook notes that it is passed. */
function wrapper(label, note) {
  const passing = (hook) => (next, definition) => {
    if (definition?.name.startsWith("$")) return next;
    return (...args) => {
      const subject = definition?.name ?? args[0]?.name ?? args[0];
      if (!String(subject).startsWith("$")) note(label, hook, subject);
      return next(...args);
    };
  };
  const hooks = [
    ...["localAction", "remoteAction", "localEvent", "localMethod", "call", "mcall", "emit"],
    ...["broadcast", "broadcastLocal", "createService", "destroyService"],
  ];
  return Object.fromEntries(hooks.map((hook) => [hook, passing(hook)]));
}

function gate() {
  const waiting = [];
  const handler = (ctx) => new Promise((resolve) => waiting.push(() => resolve(ctx.params)));
  return { waiting, handler };
}

module.exports = {
  async "the order of middlewares"({ cluster, note, outcome }) {
    let isOn = false;
    const say = (...all) => void (isOn && note(...all));
    const middlewares = [wrapper("inner", say), () => wrapper("outer", say), null];
    const service = {
      name: "s",
      hooks: { before: { "*": () => say("hook") } },
      methods: { help: () => say("method") },
      actions: {
        run: {
          params: { n: "number|convert" },
          handler(ctx) {
            this.help();
            return ctx.params;
          },
        },
      },
      events: { e: () => say("event") },
    };
    const [a, b] = await cluster(() => ({ middlewares: [...middlewares] }), [], [service]);
    isOn = true;
    await outcome(a.call("s.run", { n: "1" }));
    await outcome(b.call("s.run", { n: "x" }));
    await b.mcall([{ action: "s.run", params: { n: 1 } }]);
    await b.getLocalService("s").actions.run({ n: 1 });
    for (const send of ["emit", "broadcast", "broadcastLocal"]) await b[send]("e");
    await b.destroyService(b.createService({ name: "late" }).name);
    note(b.middlewares.list.map(({ name }) => name));
    isOn = false;
  },

  async "middlewares that add-ons write"({ M, started, note, outcome }) {
    const own = { myHook: (next, definition) => (value) => next(`${definition.tag}${value}`) };
    const changing = {
      call:
        (next) =>
        (...args) =>
          next(...args).then((result) => [result]),
    };
    const registering = {
      registerLocalService: (next) => (item) => (
        note(
          item.fullName,
          Object.keys(item.actions).filter((name) => name !== "$node.watch"),
        ),
        next(item)
      ),
    };
    const actions = {
      outer: async (ctx) => [await ctx.call("s.inner"), ctx.meta],
      inner: (ctx) => void (ctx.meta.set = 1),
    };
    const middlewares = [own, changing, registering, "Timeout", M.Middlewares.Fallback];
    const node = await started({ middlewares, internalMiddlewares: false }, { name: "s", actions });
    note(
      node.middlewares.count(),
      node.middlewares.wrapHandler("myHook", (x) => x, { tag: "#" })(1),
    );
    note(
      node.wrapMethod("unused", Math.max) === Math.max,
      node.callMiddlewareHookSync("unused", []),
    );
    await outcome(node.call("s.outer"));
  },

  async retries({ M, cluster, note, outcome }) {
    const check = (error) => error instanceof M.Errors.MoleculerRetryableError;
    const retryPolicy = { enabled: true, retries: "2", delay: 1, check };
    const ids = new Set();
    const fail = (ctx) => {
      note(ctx.action.name, ctx.nodeID, ctx.requestID, ids.has(ctx.id));
      ids.add(ctx.id);
      ctx.meta.tries = (ctx.meta.tries ?? 0) + 1;
      if (ctx.meta.tries === ctx.params.until) return ctx.meta.tries;
      throw new M.Errors[ctx.params.kind ?? "MoleculerServerError"]("no");
    };
    const actions = {
      fail,
      once: { retryPolicy: { retries: 1 }, handler: fail },
      never: { retryPolicy: { enabled: false }, handler: fail },
    };
    for (const node of await cluster({ retryPolicy }, [], [{ name: "s", actions }])) {
      const call = (name, params, more) =>
        outcome(node.call(name, params, { requestID: "r", ...more }));
      await call("s.fail", { until: 3 });
      await call("s.fail");
      await call("s.fail", { kind: "MoleculerClientError" });
      await call("s.fail", {}, { retries: 0 });
      await call("s.once");
      await call("s.never", {}, { retries: 3 });
    }
  },

  async "the circuit breaker"({ M, cluster, until, note, outcome }) {
    const circuitBreaker = { enabled: true, minRequestCount: 3, threshold: 0.6, halfOpenTime: 300 };
    const run = (ctx) => {
      if (ctx.params.code) throw new M.Errors.MoleculerError("no", ctx.params.code);
    };
    const options = (at) => (at === 0 ? { circuitBreaker } : {});
    const [a] = await cluster(options, [], [{ name: "s", version: 1, actions: { run } }]);
    let last;
    a.localBus.on("$circuit-breaker.*", function (payload) {
      note((last = this.event), payload);
    });
    for (const code of [400, 0, 500, 500, 0]) await outcome(a.call("v1.s.run", { code }));
    note(a.registry.getActionList({ skipInternal: true, withEndpoints: true }));
    for (const code of [500, 0]) {
      await until(() => last.endsWith("half-opened"));
      await Promise.all([outcome(a.call("v1.s.run", { code })), outcome(a.call("v1.s.run"))]);
    }
    await outcome(a.call("v1.s.run"));
  },

  async "the bulkhead"({ started, until, note, outcome }) {
    const { waiting, handler } = gate();
    const bulkhead = { enabled: true, concurrency: 2, maxQueueSize: 1 };
    const node = await started(
      { bulkhead },
      { name: "s", actions: { run: handler }, events: { e: handler } },
    );
    for (const send of [
      (n) => node.call("s.run", { n }),
      (n) => node.broadcastLocal("e", { n }, { throwError: true }),
    ]) {
      const calls = [1, 2, 3].map(send);
      await outcome(send(4));
      note(waiting.length);
      waiting.shift()();
      await until(() => waiting.length === 2);
      for (const finish of waiting.splice(0)) finish();
      note(await Promise.all(calls));
    }
  },

  async "an action's fallback and timeout"({ started, outcome }) {
    const fail = () => Promise.reject(new Error("no"));
    function rescue(ctx, error) {
      return [this.name, error.name, ctx.fallbackResult];
    }
    const node = await started(
      {},
      {
        name: "s",
        methods: { rescue },
        actions: {
          inline: { fallback: rescue, handler: fail },
          named: { fallback: "rescue", params: { n: "number" }, handler: fail },
          slow: { timeout: 5, fallback: "rescue", handler: () => new Promise(() => {}) },
          hangs: { timeout: 5, handler: () => new Promise(() => {}) },
        },
      },
    );
    for (const name of ["inline", "named", "slow", "hangs"]) await outcome(node.call(`s.${name}`));
    await outcome(node.call("s.inline", {}, { fallbackResponse: "the caller's" }));
  },

  async validation({ started, note, outcome }) {
    const echo = (ctx) => ctx.params;
    const custom = (value, errors, schema, name, parent, { meta }) => {
      if (meta.meta.strict) errors.push({ type: "even", actual: value });
      return value * 2;
    };
    const validator = { type: "Fastest", options: { messages: { even: "Not even: {actual}" } } };
    const node = await started(
      { validator },
      {
        name: "s",
        actions: {
          nested: {
            params: { user: { $$type: "object", name: "string|min:3" }, ids: "number[]" },
            handler: echo,
          },
          mended: {
            params: {
              $$strict: "remove",
              n: "number|convert",
              d: { type: "string", default: "x" },
            },
            handler: echo,
          },
          custom: { params: { n: { type: "number", custom } }, handler: echo },
          later: {
            params: {
              $$async: true,
              n: { type: "number", custom: async (...args) => custom(...args) },
            },
            handler: echo,
          },
        },
        events: { e: { params: { n: "number" }, handler: () => note("ran") } },
      },
    );
    await outcome(node.call("s.nested", { user: { name: "a" }, ids: [1, "2"] }));
    await outcome(node.call("s.nested", null));
    await outcome(node.call("s.mended", { n: "5", stray: 1 }));
    for (const name of ["s.custom", "s.later"]) {
      for (const strict of [false, true])
        await outcome(node.call(name, { n: 3 }, { meta: { strict } }));
    }
    await outcome(node.broadcastLocal("e", {}, { throwError: true }));
    await outcome(() => node.validator.validate({ n: "x" }, { n: "number" }));
  },

  async "a validator of the user's"({ M, started, outcome }) {
    class Keys extends M.Validators.Base {
      compile(schema) {
        return (params) => schema.every((key) => key in params) || [{ missing: schema }];
      }
    }
    const actions = { run: { needs: ["id"], params: { n: "number" }, handler: () => "ran" } };
    for (const validator of [new Keys({ paramName: "needs" }), false]) {
      const node = await started({ validator }, { name: "s", actions });
      for (const params of [{}, { id: 1 }]) await outcome(node.call("s.run", params));
    }
  },

  async strategies({ M, cluster, note }) {
    class Named extends M.Strategies.Base {
      select(list, ctx) {
        return list.find((endpoint) => endpoint.node.metadata.zone === ctx.meta[this.opts.key]);
      }
    }
    M.Strategies.register("Named", Named);
    const where = (ctx) => ctx.broker.nodeID;
    const sharded = (strategyOptions) => ({ strategy: "Shard", strategyOptions, handler: where });
    const actions = {
      turn: where,
      byParam: sharded({ shardKey: "user.id" }),
      byMeta: sharded({ shardKey: "#tenant", vnodes: 3, ringSize: 100 }),
      named: { strategy: "Named", strategyOptions: { key: "zone" }, handler: where },
      ...Object.fromEntries(
        ["Random", "CpuUsage", "Latency"].map((strategy) => [
          strategy,
          { strategy, handler: where },
        ]),
      ),
    };
    const service = [{ name: "s", actions }];
    const [a] = await cluster((at) => ({ metadata: { zone: at } }), [], service, service, service);
    const many = (count, call) => Promise.all(Array.from({ length: count }, (_, n) => call(n)));
    note((await many(6, () => a.call("s.turn"))).sort());
    note((await many(200, (id) => a.call("s.byParam", { user: { id } }))).join(""));
    note((await many(200, (n) => a.call("s.byMeta", {}, { meta: { tenant: `t${n}` } }))).join(""));
    note(await many(3, (n) => a.call("s.named", {}, { meta: { zone: n + 1 } })));
    for (const name of ["Random", "CpuUsage", "Latency"])
      note(/^[bcd]$/.test(await a.call(`s.${name}`)));
  },
};
