const { Readable, Stream } = require("node:stream");

const never = () => new Promise(() => {});

const facts = (ctx) => ({
  ...{ params: ctx.params, meta: { ...ctx.meta }, headers: ctx.headers, level: ctx.level },
  ...{ caller: ctx.caller, nodeID: ctx.nodeID, action: ctx.action.name, tracing: ctx.tracing },
  ...{ service: ctx.service.name, timeout: ctx.options.timeout, hasParent: ctx.parentID !== null },
  ...{ isRoot: ctx.requestID === ctx.id, stream: ctx.stream, event: ctx.event, locals: ctx.locals },
});

const probe = {
  name: "probe",
  actions: {
    facts,
    stamp(ctx) {
      ctx.meta.stamped = ctx.params.by;
      if (ctx.params.fail) throw new Error("after the stamp");
    },
    throw(ctx) {
      throw ctx.params.value;
    },
    hang: never,
    hidden: { visibility: "private", handler: () => "private" },
    near: { visibility: "protected", handler: () => "protected" },
    inside() {
      return this.actions.hidden();
    },
  },
};

const front = {
  name: "front",
  version: 2,
  actions: {
    facts: (ctx) => ctx.call("probe.facts", { n: 1 }, { meta: { more: 1 } }),
    async stamp(ctx) {
      await ctx.call("probe.stamp", ctx.params).catch(() => {});
      return ctx.meta;
    },
    async many(ctx) {
      const results = await ctx.mcall({ one: { action: "probe.facts" } }, { meta: { m: 1 } });
      return [results, ctx.meta];
    },
    loop: (ctx) => ctx.call("v2.front.loop"),
  },
};

/** The same calls, made on the handlers' node and from another. */
const bothWays = (name, options, calls) => ({
  [`${name}, locally`]: async (t) => calls(await t.started(options, probe, front), t),
  [`${name}, between nodes`]: async (t) =>
    calls((await t.cluster(options, [front], [probe]))[0], t),
});

async function read(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return stream.readableObjectMode ? chunks : Buffer.concat(chunks).toString();
}

const files = {
  name: "files",
  actions: {
    save: async (ctx) => [ctx.params, await read(ctx.stream)],
    get: (ctx) => Readable.from(ctx.params.items, { objectMode: ctx.params.objects }),
  },
};

module.exports = {
  ...bothWays("what a handler sees", {}, async (broker, { outcome }) => {
    for (const params of [undefined, null, 0, "text", [1], { a: { b: 1 } }]) {
      await outcome(broker.call("probe.facts", params));
    }
    await outcome(broker.call("probe.facts", {}, { meta: { a: 1 }, headers: { h: 2 } }));
    await outcome(
      broker.call("probe.facts", {}, { requestID: "r", caller: "me", timeout: 20_000 }),
    );
    await outcome(broker.call("v2.front.facts", {}, { meta: { a: 1 }, headers: { h: 2 } }));
    const parentCtx = { id: "p", requestID: "r", level: 4, meta: { u: 1 }, tracing: null };
    await outcome(broker.call("probe.facts", {}, { parentCtx }));
  }),

  ...bothWays("meta comes back", {}, async (broker, { note, outcome }) => {
    const meta = { kept: true };
    const call = broker.call("probe.stamp", { by: 1 }, { meta });
    await call;
    note(meta, call.ctx.meta === meta, call.ctx.action.name, call.ctx.nodeID);
    await outcome(broker.call("v2.front.stamp", { by: 2 }));
    await outcome(broker.call("v2.front.stamp", { by: 3, fail: true }));
  }),

  ...bothWays("mcall", {}, async (broker, { outcome }) => {
    const good = { action: "probe.facts", params: { n: 1 } };
    const own = { ...good, options: { meta: { own: 1 } } };
    const bad = { action: "no.such" };
    await outcome(broker.mcall([good, own], { meta: { all: 1 } }));
    await outcome(broker.mcall({ good, own }));
    await outcome(broker.mcall([good, bad]));
    await outcome(broker.mcall([good, bad], { settled: true }));
    await outcome(broker.mcall({ good, bad }, { settled: true }));
    await outcome(broker.call("v2.front.many"));
    await outcome(broker.mcall(5).catch(({ name, type }) => [name, type]));
  }),

  ...bothWays("calls that find nothing", { maxCallLevel: 3 }, async (broker, { outcome }) => {
    await outcome(broker.call("no.such"));
    await outcome(broker.call("probe.facts", {}, { nodeID: "z" }));
    for (const name of ["hidden", "near", "inside"]) await outcome(broker.call(`probe.${name}`));
    await outcome(broker.call("v2.front.loop"));
  }),

  ...bothWays("timeouts and fallbacks", { requestTimeout: 40 }, async (broker, { outcome }) => {
    // Between nodes, either node's timer may be the first.
    const kind = ({ name, code, type, retryable }) => ({ name, code, type, retryable });
    await outcome(broker.call("probe.hang").catch(kind));
    await outcome(broker.call("probe.hang", {}, { fallbackResponse: "instead" }));
    const fallbackResponse = (ctx, error) => [ctx.action.name, ctx.fallbackResult, error.type];
    await outcome(broker.call("probe.hang", {}, { timeout: 10, fallbackResponse }));
    await outcome(broker.call("no.such", {}, { fallbackResponse: "instead" }));
  }),

  ...bothWays("whatever is thrown becomes an error", {}, async (broker, { note, outcome }) => {
    for (const value of ["text", 5, undefined]) {
      const error = await outcome(broker.call("probe.throw", { value }));
      note(error.ctx.action.name);
    }
  }),

  async "a nested call gets what is left of the timeout"({ started, outcome, note }) {
    let late;
    const broker = await started({}, probe, front, {
      name: "slow",
      actions: {
        async run(ctx) {
          await this.Promise.delay(60);
          late(ctx.call("probe.facts").catch((error) => error));
        },
      },
    });
    const { timeout } = await broker.call("v2.front.facts", {}, { timeout: 20_000 });
    note(timeout > 10_000 && timeout < 20_000);
    const skipped = new Promise((resolve) => (late = resolve));
    await outcome(broker.call("slow.run", {}, { timeout: 20 }));
    note(await skipped);
  },

  async "errors keep their class between nodes"({ M, cluster, outcome, note }) {
    const site = { action: "x.y", nodeID: "n", level: 3 };
    class Own extends M.Errors.MoleculerClientError {}
    const errors = [
      ...["", "Retryable", "Server", "Client"].map(
        (kind) => new M.Errors[`Molecule${"r" + kind}Error`]("m", 0, "T", { d: 1 }),
      ),
      ...["ServiceNotFound", "ServiceNotAvailable", "RequestTimeout", "RequestSkipped"]
        .concat("RequestRejected", "QueueIsFull", "MaxCallLevel", "InvalidPacketData")
        .map((kind) => new M.Errors[`${kind}Error`](site)),
      new M.Errors.ValidationError("v", null, [{ field: "f" }]),
      new M.Errors.ServiceSchemaError("s", { a: 1 }),
      new M.Errors.BrokerDisconnectedError(),
      new TypeError("native"),
      new Own("own", 409, "OWN", [1]),
    ];
    const actions = { fail: (ctx) => Promise.reject(errors[ctx.params.at]) };
    const [a] = await cluster({}, [], [{ name: "errors", actions }]);
    for (const at of errors.keys()) {
      note(errors[at], JSON.stringify(errors[at]));
      const error = await outcome(a.call("errors.fail", { at }));
      note(error instanceof M.Errors.MoleculerRetryableError, error instanceof Error);
    }
  },

  async errorRegenerator({ M, cluster, outcome }) {
    class Dated extends M.Errors.MoleculerError {}
    class Regenerator extends M.Errors.Regenerator {
      extractPlainError(error) {
        return { ...super.extractPlainError(error), when: error.when };
      }
      restoreCustomError(plain, payload) {
        if (plain.name !== "Dated") return;
        return Object.assign(new Dated(plain.message), { when: plain.when, from: payload.sender });
      }
    }
    const fail = () => Promise.reject(Object.assign(new Dated("late"), { when: { day: 3 } }));
    const options = () => ({ errorRegenerator: new Regenerator() });
    const [a] = await cluster(options, [], [{ name: "dated", actions: { fail } }]);
    await outcome(a.call("dated.fail"));
  },

  async errorHandler({ started, outcome, note }) {
    function errorHandler(error, info) {
      note(this.nodeID, error.name, Object.keys(info), info.action?.name, info.event?.name);
      if (info.actionName) throw new Error("replaced");
      return "answered";
    }
    const events = { boom: () => Promise.reject(new RangeError("event")) };
    const broker = await started({ errorHandler }, probe, { name: "listener", events });
    await outcome(broker.call("probe.stamp", { fail: true }));
    await outcome(broker.call("no.such"));
    await outcome(broker.emit("boom"));
  },

  async "a service whose only node has stopped is not available"({ cluster, until, outcome }) {
    const [a, b] = await cluster({}, [], [probe]);
    await b.stop();
    await until(() => !a.registry.nodes.get("b").available);
    await outcome(a.call("probe.facts"));
    await outcome(a.call("probe.facts", {}, { nodeID: "b" }));
  },

  async "contexts of the user's"({ M, started, outcome, note }) {
    class Own extends M.Context {
      get tenant() {
        return this.meta.tenant;
      }
    }
    let count = 0;
    const options = { ContextFactory: Own, uidGenerator: () => `id-${count++}`.slice(0, 3) };
    const actions = {
      who: (ctx) => [ctx.tenant, ctx.id, ctx.copy() instanceof Own, ctx.toJSON()],
      change: (ctx) => void (ctx.params.list[0] = "changed"),
    };
    const broker = await started(
      { ...options, contextParamsCloning: true },
      { name: "s", actions },
    );
    await outcome(broker.call("s.who", { p: 1 }, { meta: { tenant: "t" } }));
    const params = { list: ["kept"] };
    await broker.call("s.change", params);
    note(params);
    await broker.call("s.change", params, { paramsCloning: false });
    note(params);
    const endpoint = broker.findNextActionEndpoint("s.who");
    note(endpoint.id, endpoint.local, endpoint.name, endpoint.isAvailable, endpoint.service.name);
    await outcome(broker.call(endpoint));
    const ctx = M.Context.create(broker, null, { given: 1 }, { meta: { tenant: "ready" } });
    note(ctx.toJSON(), Object.keys(new M.Context(broker)).sort());
    await outcome(broker.call("s.who", { ignored: 1 }, { ctx }));
  },

  async "streams between nodes"({ cluster, outcome, note }) {
    const [a] = await cluster({}, [], [files]);
    const bytes = Readable.from([Buffer.from("ab"), Buffer.from("cd")], { objectMode: false });
    await outcome(a.call("files.save", { name: "f" }, { stream: bytes }));
    await outcome(a.call("files.save", {}, { stream: Readable.from([{ n: 1 }, { n: 2 }]) }));
    note(await read(await a.call("files.get", { items: ["x", "y"], objects: false })));
    note(await read(await a.call("files.get", { items: [{ n: 1 }, [2]], objects: true })));
  },

  async "streams that are made by hand"({ cluster, until, outcome }) {
    const [a] = await cluster({}, [], [files]);
    const bare = Object.assign(new Stream(), { readable: true, pause() {}, resume() {} });
    for (const stream of [bare, new Readable({ read() {} })]) {
      const call = a.call("files.save", {}, { stream });
      await until(() => stream.listenerCount("data") > 0);
      stream.emit("data", Buffer.from("by hand"));
      stream.emit("end");
      await outcome(call);
    }
  },

  async "a local call gets the stream itself"({ started, outcome }) {
    const stream = Readable.from(["x"]);
    const broker = await started(
      {},
      { name: "s", actions: { is: (ctx) => ctx.stream === stream } },
    );
    await outcome(broker.call("s.is", {}, { stream }));
  },
};
