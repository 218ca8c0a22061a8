// Plain schemas that Isomer and both versions of Moleculer run unchanged.
const { setTimeout: sleep } = require("node:timers/promises");
const { digestOf, sourceOf } = require("./streams.cjs");

/** The services of an agent. Their names start with `name`, and they note what they see in `state`. */
function servicesOf(name, { Errors }, state) {
  class OutOfStockError extends Errors.MoleculerRetryableError {
    name = "OutOfStockError";
  }
  const note = (entry) => void state.notes.push(entry);
  // Moleculer 0.14 has no `ctx.stream`.
  const streamOf = (ctx) => ctx.stream ?? ctx.params;
  const hear = (by) => (ctx) => {
    const { eventName: event, eventType: type, params, meta, headers, nodeID: sender } = ctx;
    note({ by, event, type, params, meta, headers, sender });
  };

  const actions = {
    echo(ctx) {
      const { params, headers, level, caller, requestID, nodeID } = ctx;
      const meta = { ...ctx.meta };
      ctx.meta.seenBy = name;
      if (ctx.responseHeaders) ctx.responseHeaders.etag = "e1";
      return { params, meta, headers, level, caller, requestID, nodeID };
    },
    value: (ctx) => ctx.params.value,
    fail(ctx) {
      ctx.meta.failedAt = name;
      if (ctx.params.plain) throw new Error("plain");
      throw new OutOfStockError("None left", 409, "OUT_OF_STOCK", { sku: [7] });
    },
    checked: { params: { id: "number" }, handler: (ctx) => ctx.params.id },
    guarded: { visibility: "protected", handler: () => "guarded" },
    secret: { visibility: "private", handler: () => "secret" },
    async work(ctx) {
      state.runs++;
      if (ctx.params.ms) await sleep(ctx.params.ms);
      return ctx.broker.nodeID;
    },
    block(ctx) {
      state.runs++;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ctx.params.ms);
      return ctx.broker.nodeID;
    },
    hasty: { timeout: 50, handler: () => sleep(400) },
    /** Runs until the agent's `release`, or until its signal aborts. */
    hold: (ctx) =>
      new Promise((resolve, reject) => {
        state.held.push(() => resolve(ctx.broker.nodeID));
        ctx.signal?.addEventListener("abort", () => {
          note({ aborted: ctx.signal.reason.name });
          reject(ctx.signal.reason);
        });
      }),
    async relay(ctx) {
      if (ctx.params.ms) await sleep(ctx.params.ms);
      return ctx.call(ctx.params.action, ctx.params.params).catch((error) => {
        note({ relayFailed: error.name });
        throw error;
      });
    },
    async digest(ctx) {
      note({ reading: true });
      const digest = await digestOf(streamOf(ctx)).catch((error) => {
        note({ streamFailed: error.message });
        throw error;
      });
      const { meta, headers } = ctx;
      return { digest, meta, headers, params: ctx.stream && ctx.params };
    },
    /** Reads nothing until the agent's `release`. */
    async dawdle(ctx) {
      await new Promise((resolve) => state.held.push(resolve));
      return digestOf(streamOf(ctx));
    },
    produce: (ctx) => sourceOf(ctx.params, (state.source = {})),
    mirror: (ctx) => streamOf(ctx),
  };

  /** Holds on to its payload until the agent's `openGate`. */
  async function dawdleOver(ctx) {
    await state.gate;
    const { slow } = state;
    slow.isInOrder &&= ctx.params.number > slow.last;
    Object.assign(slow, { last: ctx.params.number, count: slow.count + 1 });
  }

  return [
    {
      name,
      actions,
      events: { [`${name}.order.paid`]: hear("exact"), [`${name}-slow`]: dawdleOver },
    },
    { name: `${name}-star`, events: { [`${name}.order.*`]: hear("star") } },
    {
      name: `${name}-deep`,
      version: 2,
      actions: { hello: () => "v2" },
      events: { [`${name}.**`]: { group: "audit", handler: hear("deep") } },
    },
  ];
}

module.exports = { servicesOf };
