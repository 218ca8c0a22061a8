/** Builds a broker, Isomer's or Moleculer's, from options and schemas. */
export type Make = (options: any, ...services: any[]) => any;

const outcome = (call: Promise<unknown>) =>
  call.catch(({ name, code, type }) => ({ name, code, type }));

function diary() {
  const log: string[] = [];
  return { log, note: (text: string) => () => void log.push(text) };
}

/** Programs that must give the same result on both brokers. */
export const SCENARIOS: Record<string, (make: Make) => Promise<unknown>> = {
  async "mixins merge settings, metadata, methods and unknown fields"(make) {
    const deep = { settings: { a: "deep", deep: 1 }, methods: { deep: () => "deep" } };
    const first = {
      mixins: [deep],
      settings: { a: "first", b: "first", nested: { x: 1, y: 1 }, cleared: 1 },
      metadata: { tier: "first", tags: { first: true } },
      methods: { who: () => "first" },
      collection: "first",
      dependencies: ["$node"],
    };
    const second = {
      name: "ignored",
      version: 3,
      settings: { a: "second", c: "second", nested: { y: 2, z: 2 } },
      metadata: { tier: "second", tags: { second: true } },
      methods: { who: () => "second", other: () => "second" },
      collection: "second",
      dependencies: "$node",
    };
    const service = make({}).createService({
      name: "posts",
      mixins: [first, second],
      settings: { b: "own", nested: { x: 0 }, cleared: null, c: undefined },
    });
    const { name, version, fullName, settings, metadata, schema } = service;
    const methods = [service.who(), service.other(), service.deep()];
    const fields = [schema.collection, schema.dependencies, first.settings];
    return { name, version, fullName, settings, metadata, methods, fields };
  },

  async "mixins merge, replace and remove actions"(make) {
    const actions = {
      kept: () => "mixin",
      replaced: { params: { id: "number" }, handler: () => "mixin" },
      extended: { params: { id: "number" }, handler: () => "mixin" },
      removed: () => "mixin",
    };
    const broker = make(
      {},
      {
        name: "s",
        mixins: { actions },
        actions: { replaced: () => "own", extended: { params: { q: "string" } }, removed: false },
      },
    );
    await broker.start();
    const calls = Object.keys(actions).flatMap((action) =>
      [{}, { id: 1 }, { id: 1, q: "" }].map((params) => broker.call(`s.${action}`, params)),
    );
    return Promise.all(calls.map(outcome));
  },

  async "lifecycle hooks and event handlers of mixins add up"(make) {
    const { log, note } = diary();
    const part = (name: string) => ({
      ...Object.fromEntries(
        ["merged", "created", "started", "stopped"].map((hook) => [hook, note(`${name} ${hook}`)]),
      ),
      events: { ping: note(`${name} ping`) },
    });
    const mixins = [{ ...part("a"), mixins: [part("a1")] }, part("b")];
    const broker = make({}, { name: "s", ...part("own"), mixins });
    await broker.start();
    await broker.emit("ping");
    await broker.stop();
    return log;
  },

  async "merged may change the schema"(make) {
    const broker = make({});
    const schema = {
      name: "s",
      mixins: [{ settings: { a: 1, b: 1 } }],
      settings: { b: 2 },
      merged(merged: any) {
        merged.actions = { added: () => merged.settings };
      },
    };
    broker.createService(schema);
    await broker.start();
    return broker.call("s.added");
  },

  async "hooks run in order, by name, list and pattern"(make) {
    const { log, note } = diary();
    const hooksOf = (name: string) => ({
      before: note(`before ${name}`),
      after: (_: unknown, result: string) => `${result} > ${name}`,
      error(_: unknown, error: Error) {
        log.push(`error ${name}`);
        throw error;
      },
    });
    const part = (owner: string) => {
      const hooks: any = { before: {}, after: {}, error: {} };
      for (const key of ["getOne", "*", "get*", "put|getOne", "put"]) {
        for (const [kind, hook] of Object.entries(hooksOf(`${owner} ${key}`))) {
          hooks[kind][key] = hook;
        }
      }
      const handler = (ctx: any) => (ctx.params.fail ? Promise.reject(new Error("no")) : owner);
      return { hooks, actions: { getOne: { hooks: hooksOf(`${owner} action`), handler } } };
    };
    const broker = make({}, { name: "s", mixins: [part("mixin")], ...part("own") });
    await broker.start();
    return [
      await broker.call("s.getOne"),
      await outcome(broker.call("s.getOne", { fail: 1 })),
      log,
    ];
  },

  async "hooks name methods, share locals, and run inside validation and the cache"(make) {
    const log: unknown[] = [];
    const broker = make(
      { cacher: "Memory" },
      {
        name: "s",
        hooks: { before: { get: ["load"] }, error: { "*": "recover" } },
        methods: {
          load(this: any, ctx: any) {
            log.push([this.name, ctx.params.id]);
            ctx.locals.user = "ada";
          },
          recover: (_: unknown, error: Error) => `recovered ${error.message}`,
        },
        actions: {
          get: {
            cache: true,
            params: { id: "number|convert" },
            handler: (c: any) => c.locals.user,
          },
          fail: { fallback: () => "fallback", handler: () => Promise.reject(new Error("it")) },
        },
      },
    );
    await broker.start();
    for (const id of ["1", "1", "x"]) log.push(await outcome(broker.call("s.get", { id })));
    return [log, await broker.call("s.fail")];
  },

  async "names follow the version and the settings"(make) {
    const actions = { a: () => 1, b: { name: "renamed", handler: () => 1 } };
    const broker = make(
      {},
      { name: "n", version: 2, actions },
      { name: "s", version: "beta", actions },
      { name: "bare", version: 2, settings: { $noVersionPrefix: true }, actions },
      { name: "flat", settings: { $noServiceNamePrefix: true }, actions },
    );
    await broker.start();
    const rows = await broker.call("$node.actions", { skipInternal: true });
    const references = ["v2.n", { name: "n", version: 2 }, "beta.s", "n", "flat"];
    return [
      rows.map(({ name }: any) => name).sort(),
      references.map((reference) => broker.getLocalService(reference)?.fullName),
    ];
  },

  async "this has the service's members"(make) {
    const broker = make(
      {},
      {
        name: "s",
        version: 2,
        settings: { step: 2 },
        methods: {
          add: {
            handler(this: any, n: number) {
              return (this.total += n * this.settings.step);
            },
          },
        },
        created(this: any) {
          this.total = 1;
        },
        actions: {
          hidden: {
            visibility: "private",
            params: { n: "number" },
            handler(this: any, ctx: any) {
              return [this.add(ctx.params.n), ctx.meta, ctx.service === this];
            },
          },
          async run(this: any, ctx: any) {
            return [
              await this.actions.hidden({ n: 3 }, { parentCtx: ctx }),
              await outcome(this.actions.hidden({})),
              await this.Promise.resolve(this.broker === broker),
              typeof this.logger.info,
              [ctx.action.name, ctx.action.rawName, ctx.level, ctx.caller],
            ];
          },
        },
      },
    );
    await broker.start();
    const meta = { user: 1 };
    return [await broker.call("v2.s.run", {}, { meta }), await outcome(broker.call("v2.s.hidden"))];
  },

  async "middlewares wrap handlers, methods and the broker, the last outermost"(make) {
    const log: string[] = [];
    const hooks = ["localAction", "localEvent", "localMethod", "call", "mcall"];
    hooks.push("emit", "broadcast", "createService", "destroyService");
    const wrapper = (name: string) => (next: any, definition: any) => {
      return (...args: unknown[]) => {
        log.push(`${name} ${definition?.name ?? ""}`);
        return next(...args);
      };
    };
    const middleware = (name: string) =>
      Object.fromEntries(hooks.map((hook) => [hook, wrapper(`${name} ${hook}`)]));
    const broker = make(
      { internalServices: false, middlewares: [middleware("a"), null, () => middleware("b")] },
      {
        name: "s",
        methods: { twice: (n: number) => n * 2 },
        events: { ping() {} },
        actions: {
          inner(this: any) {
            return this.twice(2);
          },
          outer: (ctx: any) => ctx.call("s.inner"),
        },
      },
    );
    await broker.start();
    const results = await broker.mcall([{ action: "s.outer" }]);
    await broker.emit("ping");
    await broker.destroyService("s");
    return [results, log];
  },

  async "lifecycle hooks of middlewares, services and the broker interleave"(make) {
    const { log, note } = diary();
    const hooksOf = (name: string, hooks: string[]) =>
      Object.fromEntries(hooks.map((hook) => [hook, note(`${name} ${hook}`)]));
    const common = ["created", "started", "stopped"];
    const all = [...common, "starting", "stopping", "serviceCreating", "serviceCreated"];
    all.push("serviceStarting", "serviceStarted", "serviceStopping", "serviceStopped");
    const middlewares = [hooksOf("a", all), hooksOf("b", all)];
    const broker = make(
      { internalServices: false, middlewares, ...hooksOf("broker", common) },
      { name: "s", ...hooksOf("service", ["merged", ...common]) },
    );
    await broker.start();
    await broker.stop();
    return log;
  },

  async "meta is merged downwards and comes back"(make) {
    const seen: unknown[] = [];
    const actions = {
      async first(ctx: any) {
        await ctx.call("test.second", null, { meta: { b: 5 } });
        seen.push({ ...ctx.meta });
      },
      second(ctx: any) {
        seen.push({ ...ctx.meta });
        ctx.meta.c = 6;
      },
    };
    const broker = make({}, { name: "test", actions });
    await broker.start();
    await broker.call("test.first", null, { meta: { a: "John" } });
    return seen;
  },
};
