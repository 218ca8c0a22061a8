import { Cachers } from "../cachers";
import { refuseOverrides } from "../common/absent";
import { resolveRegenerator } from "../common/errors";
import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import { Offers } from "../engine/offers";
import { LoggerFactory } from "../loggers/logger-factory";
import { MetricRegistry } from "../metrics/registry";
import { INTERNAL_MIDDLEWARES } from "../middlewares";
import { Registry } from "../registry/registry";
import { Serializers } from "../serializers";
import { Tracer } from "../tracing/tracer";
import { Transit } from "../transit/transit";
import { Transporters } from "../transit/transporters";
import { Validators } from "../validators";
import { createEngine } from "./create-engine";
import { MiddlewareHandler } from "./middleware-handler";
import type { BrokerOptions } from "./options";

/** The methods that a middleware's hook of the same name wraps. */
const WRAPPED = [
  ...["createService", "registerLocalService", "destroyService"],
  ...["call", "mcall", "emit", "broadcast", "broadcastLocal"],
];

/** Adds the user's middlewares and then the built-in ones, and wraps the broker's methods. */
export function addMiddlewares(broker: Broker, given: BrokerOptions["middlewares"]): void {
  const { internalMiddlewares, hotReload } = broker.options;
  const builtIn = internalMiddlewares ? [...INTERNAL_MIDDLEWARES, hotReload && "HotReload"] : [];
  for (const each of [...(given ?? []), ...builtIn]) broker.middlewares.add(each);
  const methods = broker as Fields;
  for (const name of WRAPPED) {
    const wrapped = broker.wrapMethod(name, methods[name]);
    if (wrapped !== methods[name]) methods[name] = wrapped;
  }
}

/** Makes the parts that the options name. None opens anything yet. */
function createParts(broker: Broker): void {
  const { options } = broker;
  broker.metrics = new MetricRegistry(broker, options.metrics);
  broker.middlewares = new MiddlewareHandler(broker);
  broker.registry = new Registry(broker);
  broker.cacher = Cachers.resolve(options.cacher);
  broker.serializer = Serializers.resolve(options.serializer);
  broker.errorRegenerator = resolveRegenerator(options.errorRegenerator);
  broker.validator = options.validator ? Validators.resolve(options.validator) : undefined;
  broker.tracer = new Tracer(broker, options.tracing);
}

function addTransit(broker: Broker): void {
  const { options } = broker;
  const tx = Transporters.resolve(options.transporter);
  if (!tx) return;
  broker.transit = new Transit(broker, refuseOverrides(tx), options.transit!);
  if (options.disableBalancer && !broker.transit.transporter.hasQueueGroups) {
    broker.logger.warn(`${tx.constructor.name} cannot balance here, so the broker does.`);
    options.disableBalancer = false;
  }
}

/** Builds a broker's parts in Moleculer's order, on which a user's own parts may rely. */
export function assemble(broker: Broker): void {
  const { options } = broker;
  broker.loggerFactory = new LoggerFactory(broker);
  broker.loggerFactory.init(options.logger);
  broker.logger = broker.getLogger("broker");
  try {
    createParts(broker);
    broker.metrics.init();
    const { cacher, serializer, errorRegenerator, validator } = broker;
    for (const part of [cacher, serializer, errorRegenerator, validator]) {
      if (part) refuseOverrides(part).init?.(broker);
    }
    broker.tracer.init();
    broker.registerMiddlewares(options.middlewares);
    addTransit(broker);
    broker.registry.init();
    broker.engine = createEngine(broker);
    broker.container = broker.engine.container;
    broker.offers = new Offers(broker, broker.engine);
    broker.registerMoleculerMetrics();
    if (options.internalServices) broker.registerInternalServices(options.internalServices);
    broker.callMiddlewareHookSync("created", [broker]);
    options.created?.(broker);
  } catch (error) {
    // What the parts have opened would keep the process alive.
    const parts = [broker.metrics, broker.tracer, broker.loggerFactory];
    const closings = [
      (): unknown => broker.cacher?.close(),
      ...parts.map((part) => () => part.stop()),
    ];
    void Promise.allSettled(closings.map(async (close) => close()));
    throw error;
  }
}
