const { EventEmitter } = require("node:events");
const { Readable } = require("node:stream");

const echo = {
  name: "echo",
  actions: {
    say: (ctx) => ctx.params,
    async count(ctx) {
      let size = 0;
      for await (const chunk of ctx.stream) size += chunk.length;
      return size;
    },
  },
  events: { told: (ctx) => ctx.broker.localBus.emit("$told", ctx.params) },
};

/** Calls, an event and a stream between two nodes with these options. */
async function exchange({ cluster, outcome, note }, options, value = { text: "é".repeat(2000) }) {
  const [a, b] = await cluster(options, [], [echo]);
  await outcome(a.call("echo.say", value));
  await outcome(a.call("echo.say", 5, { meta: { m: 1 } }));
  const told = new Promise((resolve) => b.localBus.once("$told", resolve));
  await a.emit("told", [1]);
  note(await told);
  const stream = Readable.from([Buffer.alloc(3000), Buffer.alloc(5)], { objectMode: false });
  await outcome(a.call("echo.count", {}, { stream }));
}

const isUsers = ({ payload }) =>
  payload.action === "echo.say" || payload.event || payload.data === 5;

module.exports = {
  "compression and encryption": (tools) => {
    const { Compression, Encryption } = tools.M.Middlewares.Transmit;
    return exchange(tools, () => ({
      middlewares: [
        Encryption("k".repeat(32), "aes-256-cbc", "v".repeat(16)),
        Compression({ method: "gzip" }),
      ],
    }));
  },

  async "transit hooks see and change packets"(tools) {
    const facts = ({ type, payload }) => [
      type,
      payload.sender,
      payload.action ?? payload.event,
      payload.signed,
    ];
    const signing = {
      transitPublish: (next) => async (packet) => {
        await null;
        if (isUsers(packet)) tools.note("out", packet.type, packet.target);
        packet.payload.signed = true;
        return next(packet);
      },
      transitMessageHandler: (next) => (type, packet) => {
        if (isUsers(packet)) tools.note("in", type, facts(packet));
        if (packet.payload.params?.secret) packet.payload.params.secret = "hidden";
        return next(type, packet);
      },
    };
    await exchange(tools, () => ({ middlewares: [signing] }), { secret: "x" });
  },

  async "transporter hooks see topics and bytes"(tools) {
    const marking = (mark) => ({
      transporterSend: (next) => (topic, data, meta) => {
        if (isUsers(meta.packet))
          tools.note(mark, topic.replace(tools.namespace, ""), meta.packet.type);
        return next(topic, Buffer.concat([Buffer.from(mark), data]), meta);
      },
      transporterReceive: (next) => (type, data, socket) => {
        if (data.toString("latin1", 0, 1) !== mark) tools.note("wrong order");
        return next(type, data.subarray(1), socket);
      },
    });
    await exchange(tools, () => ({ middlewares: [marking("1"), marking("2")] }));
  },

  "a transporter of the user's": (tools) => {
    const bus = new EventEmitter();
    class Bus extends tools.M.Transporters.Base {
      connect() {
        return this.onConnected();
      }
      async disconnect() {
        this.connected = false;
      }
      async subscribe(type, nodeID) {
        bus.on(
          this.getTopicName(type, nodeID),
          (data) => this.connected && this.receive(type, data),
        );
      }
      async send(topic, data) {
        setImmediate(() => bus.emit(topic, data));
      }
    }
    return exchange(tools, () => ({ transporter: new Bus() }));
  },

  "a subclass of a built-in transporter": (tools) => {
    class Renamed extends tools.M.Transporters.Fake {
      getTopicName(type, nodeID) {
        return `own.${super.getTopicName(type, nodeID)}`;
      }
      send(topic, data, meta) {
        if (isUsers(meta.packet)) tools.note(topic.replace(tools.namespace, ""));
        return super.send(topic, data, meta);
      }
    }
    return exchange(tools, () => ({ transporter: new Renamed() }));
  },

  "a serializer of the user's": (tools) => {
    class Reversed extends tools.M.Serializers.JSON {
      serialize(packet, type) {
        return super.serialize(this.serializeCustomFields(type, { ...packet })).reverse();
      }
      deserialize(data, type) {
        const packet = super.deserialize(Buffer.from(data).reverse());
        for (const field of ["params", "data"])
          if (packet[field]?.data) packet[field] = Buffer.from(packet[field].data);
        return this.deserializeCustomFields(type, packet);
      }
    }
    return exchange(tools, () => ({ serializer: new Reversed() }));
  },

  ...Object.fromEntries(
    ["JSONExt", "MsgPack", "Notepack", "CBOR"].map((serializer) => [
      `the serializer ${serializer}`,
      (tools) => exchange(tools, { serializer }, { at: new Date(5), bytes: Buffer.from("b") }),
    ]),
  ),

  "numbers given as text": (tools) =>
    exchange(tools, {
      ...{
        requestTimeout: "20000",
        heartbeatInterval: "5",
        heartbeatTimeout: "15",
        maxCallLevel: "9",
      },
      ...{ transit: { maxQueueSize: "10" }, tracking: { enabled: true, shutdownTimeout: "100" } },
    }),

  async "more pending calls than the limit"({ cluster, outcome }) {
    const options = (at) => (at === 0 ? { transit: { maxQueueSize: 1 } } : {});
    const [a] = await cluster(options, [], [echo]);
    const first = a.call("echo.say", 1);
    await outcome(a.call("echo.say", 2).catch(({ name, message, code }) => [name, message, code]));
    await outcome(first);
  },

  async "the server balances, on NATS"({ cluster, until, note }) {
    const heard = [];
    const service = {
      name: "s",
      actions: { where: (ctx) => ctx.broker.nodeID },
      events: { "job.*": (ctx) => void heard.push(`${ctx.eventType} ${ctx.params}`) },
    };
    const options = { transporter: process.env.NATS_URL, disableBalancer: true };
    const [a] = await cluster(options, [], [service], [service]);
    const nodes = new Set();
    await until(async () => nodes.add(await a.call("s.where")).size === 2);
    note(await a.call("s.where", {}, { nodeID: "c" }));
    await a.emit("job.new", 1);
    await a.broadcast("job.new", 2);
    await until(() => heard.length === 3);
    note(heard.sort());
  },
};
