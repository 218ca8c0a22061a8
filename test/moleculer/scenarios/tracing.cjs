/** Options that collect finished spans, and a function that gives them without IDs and times. */
function collector(M, tracing = {}) {
  const spans = [];
  class Collector extends M.TracerExporters.Base {
    spanFinished(span) {
      spans.push({ ...span, error: this.errorToObject(span.error) });
    }
  }
  const nameOf = (id) =>
    spans.find((span) => span.id === id)?.name ?? (id?.length === 36 ? "(ID)" : id);
  const read = () =>
    spans.map(({ id, traceID, parentID, tags, logs, ...span }) => ({
      ...span,
      ...{ startTime: 0, startTicks: 0, finishTime: 0, duration: span.duration >= 0 },
      trace: nameOf(traceID),
      parent: nameOf(parentID),
      tags: { ...tags, requestID: nameOf(tags.requestID) },
      logs: logs.map(({ name, fields }) => [name, fields]),
    }));
  const options = () => ({ tracing: { enabled: true, exporter: new Collector({}), ...tracing } });
  return { options, spans, read };
}

const back = {
  name: "back",
  version: 1,
  actions: {
    work(ctx) {
      const outer = ctx.startSpan("outer", { tags: { step: 1 } });
      const inner = ctx.startSpan("inner").log("query", { rows: 2 }).addTags({ db: "main" });
      ctx.finishSpan(inner);
      outer.startSpan("beside").finish();
      ctx.finishSpan(outer);
      return ctx.tracing;
    },
    fail() {
      throw Object.assign(new Error("No"), { code: 418, data: { why: 1 }, secret: 1 });
    },
  },
  events: { "work.*"() {} },
};

const front = {
  name: "front",
  actions: {
    async work(ctx) {
      const span = ctx.startSpan("around");
      const sampled = await ctx.call("v1.back.work", { n: 2 });
      ctx.finishSpan(span);
      return [ctx.tracing, sampled];
    },
    tell: (ctx) => ctx.emit("work.done", { n: 3 }),
  },
};

module.exports = {
  async "spans of local calls"({ M, started, note }) {
    const { options, read } = collector(M, {
      defaultTags: ({ broker }) => ({ on: broker.nodeID }),
    });
    const broker = await started(options(), front, back);
    await broker.call("front.work", { n: 1 });
    await broker.call("v1.back.fail", null, { requestID: "mine" }).catch(() => {});
    await broker.call("$node.list");
    note(read());
  },

  async "spans across nodes"({ M, cluster, note, until }) {
    const { options, spans, read } = collector(M, { events: true });
    const [a] = await cluster(options, [front], [back]);
    note(await a.call("front.work"));
    await a.call("v1.back.fail").catch(() => {});
    await a.call("front.tell");
    await until(() => spans.some(({ type }) => type === "event"));
    note(read().sort((x, y) => x.name.localeCompare(y.name)));
  },

  async "the first node's sampling decides"({ M, cluster, note }) {
    const { options, spans } = collector(M);
    const rated = (at) => ({ tracing: { ...options().tracing, sampling: { rate: at ? 1 : 0.5 } } });
    const [a] = await cluster(rated, [front], [back]);
    for (let i = 0; i < 4; i++) note(await a.call("front.work"), spans.length);
  },

  async "the tracing options of a handler"({ M, started, note }) {
    const tags = { action: { meta: ["user.id"] }, event: (ctx) => ({ got: ctx.params }) };
    const { options, read } = collector(M, { events: true, tags });
    const traced = (tracing) => ({ tracing, handler: () => ({ id: 1, secret: 2 }) });
    const actions = {
      off: traced(false),
      disabled: traced({ enabled: false }),
      usual: traced(true),
      picked: traced({ tags: { params: ["a.b", "list[1]", "none"], response: ["id"] } }),
      whole: traced({ spanName: "fixed", tags: { params: false, meta: true, response: true } }),
      computed: traced({
        spanName: (ctx) => `got ${ctx.params.a.b}`,
        tags(_ctx, response) {
          return { by: this.name, answer: response?.id };
        },
      }),
      cached: { cache: { keys: [] }, handler: () => 1 },
    };
    const events = { usual() {}, own: traced({ tags: { meta: true } }), off: traced(false) };
    const broker = await started(
      { ...options(), cacher: "Memory" },
      { name: "s", actions, events },
    );
    const meta = { user: { id: 5, token: "t" } };
    for (const name of [...Object.keys(actions), "cached"]) {
      await broker.call(`s.${name}`, { a: { b: 1, c: 2 }, list: [3, 4] }, { meta });
    }
    for (const name of Object.keys(events)) await broker.emit(name, 7, { meta });
    note(read());
  },

  async "spans of retries and timeouts"({ M, started, note }) {
    const { options, read } = collector(M, { errorFields: ["name", "code", "type", "x", "y"] });
    let left = 2;
    const actions = {
      flaky: {
        retryPolicy: { enabled: true, retries: 3, delay: 1 },
        handler: () => left-- && Promise.reject(new M.Errors.MoleculerRetryableError("Later")),
      },
      slow: { timeout: 5, handler: () => new Promise(() => {}) },
    };
    const broker = await started(options(), { name: "s", actions });
    await broker.call("s.flaky");
    await broker.call("s.slow").catch(() => {});
    note(read());
  },

  async "a call beneath a span of the tracer's"({ M, started, note }) {
    const { options, read } = collector(M);
    const broker = await started(options(), back);
    const parentSpan = broker.tracer.startSpan("job", { service: "cron", priority: 2 });
    await broker.call("v1.back.work", {}, { parentSpan });
    broker.tracer.startSpan("sibling", { parentSpan }).setError().finish();
    note(parentSpan.isActive(), parentSpan.finish().isActive(), read());
  },

  async "spans while tracing is off"({ started, note }) {
    const broker = await started({}, front, back);
    note(broker.isTracingEnabled(), await broker.call("front.work"));
  },

  async "spans as events"({ started, note, until }) {
    const batches = [];
    const exporter = { type: "Event", options: { interval: 0, sendStartSpan: true } };
    const events = { "$tracing.spans": (ctx) => void batches.push(ctx.params) };
    const tracing = { enabled: true, events: true, exporter };
    const broker = await started({ tracing }, back, { name: "listener", events });
    await broker.call("v1.back.fail").catch(() => {});
    await until(() => batches.length >= 2);
    note(batches.flat().map((span) => [Object.keys(span).sort(), span.name, span.error]));
  },
};
