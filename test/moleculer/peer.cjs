// A node of real Moleculer. Its argument is JSON: the package's name, and the broker's options.
const { version, isSealed, folder, ...options } = JSON.parse(process.argv[2]);
const Moleculer = require(`../peers/node_modules/${version}`);
const { Errors, Middlewares, ServiceBroker } = Moleculer;
if (folder)
  options.registry = { discoverer: require("./folder-discoverer.cjs")(Moleculer, folder) };

const { Compression, Encryption } = Middlewares.Transmit;
const middlewares = isSealed
  ? [Encryption("k".repeat(32), "aes-256-cbc", "v".repeat(16)), Compression()]
  : [];
const transit = { serviceChangedDebounceTime: 0 };
const broker = new ServiceBroker({
  nodeID: "peer",
  logger: false,
  middlewares,
  transit,
  ...options,
});
let count = 0;

broker.createService({
  name: "peer",
  actions: {
    relay: (ctx) =>
      ctx.call(ctx.params.action, ctx.params.params).catch((error) => ({
        isClientError: error instanceof Errors.MoleculerClientError,
        code: error.code,
      })),
    size: async (ctx) => Buffer.concat(await (ctx.stream ?? ctx.params).toArray()).length,
    pass: (ctx) => ctx.call("mode.size", ctx.params),
    tell: (ctx) => ctx.broadcast(ctx.params.event, "told").then(() => {}),
    count: { cache: { keys: ["id"] }, handler: () => ++count },
  },
});

process.on("disconnect", () => process.exit());
void broker
  .start()
  .then(() => broker.waitForServices("mode", 0, 20))
  .then(() => process.send("ready"));
