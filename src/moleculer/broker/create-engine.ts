import pick from "lodash/pick";
import type { BrokerOptions as EngineOptions } from "../../broker/options/options";
import { BrokerDisconnectedError } from "../common/errors";
import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import { unsupported } from "../common/part-table";
import { Engine } from "../engine/engine";
import { engineDiscovererOf, tellDiscoverer } from "../registry/discovery";
import { Mirror } from "../registry/mirror";
import { engineSerializerOf } from "../serializers";
import { ENGINE_OPTIONS } from "./options";

function refuseUnsupported({ transit, options }: Broker): void {
  if (transit === undefined) return;
  if (options.transit!.disableReconnect) {
    const instead = "Remove it: the transporter always reconnects.";
    throw unsupported("'transit.disableReconnect'", instead);
  }
  if (options.transit!.disableVersionCheck) {
    const instead = `Set 'protocol' to "4" for a cluster of Moleculer 0.14, or to "5" for 0.15.`;
    throw unsupported("'transit.disableVersionCheck'", instead);
  }
}

/** The brokers that have run before. */
const used = new WeakSet<Broker>();

/** The first run has the ID that the program could read before it; a later one needs a new ID. */
function shareInstanceID(broker: Broker): void {
  const { localNode } = broker.engine.known;
  if (used.has(broker)) broker.instanceID = localNode.info.instanceID!;
  used.add(broker);
  localNode.info = { ...localNode.info, instanceID: broker.instanceID };
  broker.registry.nodes.localNode.instanceID = broker.instanceID;
}

async function rediscover(broker: Broker): Promise<void> {
  await tellDiscoverer(broker, "sendLocalNodeInfo");
  await tellDiscoverer(broker, "discoverAllNodes");
}

/** Passes the engine's news of the cluster on as Moleculer's internal events. */
function relayNotices(broker: Broker, engine: Engine): void {
  const mirror = new Mirror(broker.registry, engine.known);
  const report = (module: string, type: string, error: unknown): void =>
    void broker.broadcastLocal(`$${module}.error`, { error, module, type });
  engine.link?.watchStore((error) => report("discoverer", "clientError", error));
  engine.onNotice = (event, payload: Fields): void => {
    if (payload.node) mirror.follow(payload.node.id);
    if (event === "$services.changed") return broker.servicesChanged(false);
    if (event === "$transporter.connected") broker.transit!.setConnected(true, false);
    if (event === "$transporter.disconnected")
      broker.transit!.setConnected(false, payload.graceFul);
    const node = payload.node && { node: broker.registry.nodes.get(payload.node.id) };
    void broker.broadcastLocal(event, { ...payload, ...node });
    if (payload.graceFul === false)
      report("transporter", "clientError", new BrokerDisconnectedError());
    if (payload.wasReconnect) void rediscover(broker);
  };
}

/** The engine for a broker of the mode. */
export function createEngine(broker: Broker): Engine {
  refuseUnsupported(broker);
  const { options, transit } = broker;
  // Numbers often come from the environment, as text.
  const given: EngineOptions = {
    ...pick(options, ENGINE_OPTIONS),
    nodeID: broker.nodeID,
    namespace: broker.namespace,
    metadata: broker.metadata,
    logger: ({ mod, ...bindings }) => broker.getLogger(mod, bindings),
    transporter: transit?.transporter,
    serializer: engineSerializerOf(broker.serializer),
    protocol: broker.PROTOCOL_VERSION as EngineOptions["protocol"],
    registry: { discoverer: engineDiscovererOf(broker.registry.discoverer) },
    disableBalancer: Boolean(options.disableBalancer),
    maxPendingCalls: Number(options.transit!.maxQueueSize) || undefined,
    maxCallLevel: Number(options.maxCallLevel),
    dependencyTimeout: Number(options.dependencyTimeout),
    gracefulStopTimeout: 0,
    internalServices: false,
  };
  const added = broker.classes.engineOptions(given);
  const middlewares = [...(added.middlewares ?? []), { starting: () => shareInstanceID(broker) }];
  const engine = new Engine({ ...given, ...added, middlewares });
  transit?.attach(engine);
  relayNotices(broker, engine);
  return engine;
}
