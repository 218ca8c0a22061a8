import { refuseOverrides } from "../common/absent";
import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import { unsupported } from "../common/part-table";
import { BaseDiscoverer } from "./discoverer";
import { isUsers, StoreDiscoverer } from "./discoverers";

/** What comes through the transporter goes to the engine, past these methods. */
const BYPASSED = ["heartbeatReceived", "processRemoteNodeInfo", "remoteNodeDisconnected"];

/** For a built-in store, the engine does the work of these too. */
const STORE_STEPS = ["beat", "sendHeartbeat", "discoverNode", "discoverAllNodes"];

/** Throws if a subclass changes a step that the engine takes without asking it. */
export function checkDiscoverer(discoverer: BaseDiscoverer): void {
  const isStore = discoverer instanceof StoreDiscoverer;
  const base: Fields = (isStore ? StoreDiscoverer : BaseDiscoverer).prototype;
  const changed = [...BYPASSED, ...(isStore ? STORE_STEPS : [])].find(
    (name) => (refuseOverrides(discoverer) as Fields)[name] !== base[name],
  );
  if (changed === undefined) return;
  throw unsupported(
    `Overriding '${changed}' in ${discoverer.constructor.name}`,
    BYPASSED.includes(changed)
      ? "Listen to '$node.*', or use the hook 'transitMessageHandler'."
      : "Extend Discoverers.Base.",
  );
}

/** The engine's option `registry.discoverer` for a discoverer. Numbers may be given as text. */
export function engineDiscovererOf(discoverer: BaseDiscoverer): { type: string; options: Fields } {
  const { opts } = discoverer;
  const times = {
    heartbeatInterval: Number(opts.heartbeatInterval),
    heartbeatTimeout: opts.disableHeartbeatChecks ? 0 : Number(opts.heartbeatTimeout),
  };
  if (!(discoverer instanceof StoreDiscoverer)) return { type: "Local", options: times };
  if (opts.disableHeartbeatChecks) {
    const instead = "Raise 'heartbeatTimeout', which is also the lifetime of the keys.";
    throw unsupported("'disableHeartbeatChecks' with Redis or etcd", instead);
  }
  const { cleanOfflineNodesTimeout, ...rest } = opts;
  return { type: discoverer.url ?? discoverer.store.type, options: { ...rest, ...times } };
}

/** Has a user's discoverer take a step. A failure is logged: the engine's own discovery goes on. */
export async function tellDiscoverer(
  broker: Broker,
  step: "discoverAllNodes" | "sendLocalNodeInfo" | "localNodeDisconnected",
): Promise<void> {
  const { registry, transit, logger } = broker;
  const { discoverer, nodes } = registry;
  if (!transit?.connected || !isUsers(discoverer)) return;
  // Other nodes compare what they read in the store with what the engine has told them.
  nodes.localNode.seq = nodes.localNode.source!.info.seq;
  try {
    await discoverer[step]();
  } catch (error) {
    logger.error(`${discoverer.constructor.name}.${step}() failed.`, error);
    void broker.broadcastLocal("$discoverer.error", {
      error,
      module: "discoverer",
      type: "clientError",
    });
  }
}
