// A node of Isomer or Moleculer behind one set of methods that take and give plain data, so that a
// test reads the same whichever of them calls, and whichever process it is in.
const { writeFileSync } = require("node:fs");
const { servicesOf } = require("./services.cjs");
const { digestOf, sourceOf } = require("./streams.cjs");

/** `library` is the package; `serves` names the services, and the rest are broker options. */
function createAgent(library, { serves, ...options }) {
  const state = { notes: [], held: [], runs: 0, source: {} };
  state.slow = { count: 0, last: -1, isInOrder: true };
  let openGate;
  state.gate = new Promise((resolve) => (openGate = resolve));
  const flood = { sent: 0, refused: 0, refusal: undefined };
  const broker = new library.ServiceBroker({
    logger: false,
    skipProcessEventRegistration: true,
    ...options,
  });
  if (serves) for (const schema of servicesOf(serves, library, state)) broker.createService(schema);
  const streamIsParams = broker.PROTOCOL_VERSION === "4";

  const agent = {
    start: () => broker.start(),
    stop: () => broker.stop(),
    /** Says that it has stopped through a file, which a blocked process can look for. */
    stopAndMark: (file) => broker.stop().then(() => writeFileSync(file, "")),
    call: (action, params, options) => broker.call(action, params, options),
    /** Gives the call's meta too, however it ends. */
    async callWithMeta(action, params, meta) {
      await broker.call(action, params, { meta }).catch(() => {});
      return meta;
    },
    upload(action, source, params, options) {
      const stream = sourceOf(source, (state.source = {}));
      if (streamIsParams) return broker.call(action, stream, options);
      return broker.call(action, params, { ...options, stream });
    },
    download: async (action, source) => digestOf(await broker.call(action, source)),
    mirror: async (action, source, options) =>
      digestOf(await agent.upload(action, source, {}, options)),
    /** Sends bytes and a date, and says what came back. */
    async sendRichValues(action) {
      const value = { bytes: Buffer.from([0, 255]), date: new Date(1e12) };
      const { bytes, date } = await broker.call(action, { value });
      return { bytes: Buffer.isBuffer(bytes) && [...bytes], date: date.getTime?.() ?? date };
    },
    emit: async (...args) => void (await broker.emit(...args)),
    broadcast: async (...args) => void (await broker.broadcast(...args)),
    /** Emits events of `bytes` each, as fast as it can and without awaiting them. */
    async flood(event, count, bytes) {
      const refused = (error) => {
        flood.refused++;
        flood.refusal = { ...error, message: error.message };
      };
      const text = "x".repeat(bytes);
      for (let number = 0; number < count; number++) {
        broker.emit(event, { number, text }).then(() => flood.sent++, refused);
        if (number % 100 === 99) await new Promise(setImmediate);
      }
    },
    floodState: () => flood,
    openGate,
    ping: (nodeID) => broker.ping(nodeID, 10_000),
    /** The IDs of the available nodes that run a service. */
    nodesWith: (name) =>
      broker.registry
        .getServiceList({ onlyAvailable: true })
        .filter((service) => service.fullName === name && service.available)
        .map((service) => service.nodeID)
        .sort(),
    add: (name) => void broker.createService({ name, actions: { hello: () => name } }),
    remove: (name) => broker.destroyService(name),
    state: () => ({ ...state, held: state.held.length }),
    release: () => state.held.splice(0).forEach((release) => release()),
    reset() {
      agent.release();
      Object.assign(state, { notes: [], runs: 0 });
    },
    /** Blocks the event loop. */
    stall: (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  };
  return { agent, broker };
}

module.exports = { createAgent };
