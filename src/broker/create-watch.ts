import type { Cluster } from "../cluster/cluster";
import type { CircuitBreakerInterceptor } from "../interceptors/circuit-breaker";
import type { PeerReport, TrippedBreaker } from "../observability/watch/report";
import { Watch } from "../observability/watch/watch";
import type { Registry } from "../registry/registry";
import { RemoteTaps } from "./calls/remote-taps";
import type { HostedService } from "./services/hosted-service";
import type { ServiceHost } from "./services/service-host";

const MAX_BREAKERS = 1000;

function trippedIn(registry: Registry, breaker: CircuitBreakerInterceptor): TrippedBreaker[] {
  if (!breaker.anyTripped) return [];
  const tripped: TrippedBreaker[] = [];
  for (const route of registry.routes.values()) {
    for (const { chain, definition, nodeID } of route.available) {
      // An endpoint with no chain has never been called.
      const state = chain === undefined ? "closed" : breaker.stateOf(definition);
      if (state !== "closed") tripped.push({ action: definition.name, nodeID, state });
    }
  }
  return tripped.slice(0, MAX_BREAKERS);
}

/** What this node believes about each of the others. */
export function peersOf(cluster: Cluster | undefined): PeerReport[] {
  return [...(cluster?.allPeers() ?? [])].map(({ nodeID, state, readsFrames }) => ({
    nodeID,
    state: state.name,
    cause: state.name === "up" ? null : state.cause,
    isIsomer: readsFrames,
  }));
}

/** The watch behind `$node.watch`, over these parts of a broker. */
export function createWatch(
  registry: Registry,
  services: ServiceHost,
  breaker: CircuitBreakerInterceptor,
  cluster: Cluster | undefined,
): Watch {
  const remote = new RemoteTaps(registry);
  const own = (): HostedService[] =>
    services.all().filter(({ service }) => service.name !== "$node");
  return new Watch({
    nodeID: registry.localNode.id,
    handlers: () => [...own().flatMap((hosted) => hosted.handlers), ...remote.list()],
    breakers: () => trippedIn(registry, breaker),
    peers: () => peersOf(cluster),
    running: () => own().reduce((sum, { activity }) => sum + activity.count, 0),
  });
}
