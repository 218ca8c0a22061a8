import type { Cacher } from "../cachers";
import { Cluster, type ClusterHost } from "../cluster/cluster";
import { BrokerOptionsError, messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { Transporter } from "../core/transporter";
import { createDiscovery } from "../discoverers";
import { createSerializer } from "../serializers";
import type { ResolvedOptions } from "./options/options";

/** The cluster that a broker's options describe. Undefined if they name no transporter. */
export function createCluster(
  options: ResolvedOptions,
  transporter: Transporter | undefined,
  host: ClusterHost,
): Cluster | undefined {
  const serializer = createSerializer(options.serializer);
  const discovery = createDiscovery(options.registry.discoverer);
  if (transporter === undefined) return undefined;
  const { discoverer } = discovery;
  const heartbeatInterval = discovery.heartbeatInterval ?? options.heartbeatInterval;
  const heartbeatTimeout = discovery.heartbeatTimeout ?? options.heartbeatTimeout;
  if (discoverer && !(heartbeatInterval > 0 && heartbeatTimeout > heartbeatInterval)) {
    throw new BrokerOptionsError(
      "A discoverer works by heartbeats. Set 'heartbeatInterval' above 0, and 'heartbeatTimeout' above that.",
    );
  }
  const settings = { ...options, discoverer, heartbeatInterval, heartbeatTimeout };
  return new Cluster(settings, transporter, serializer, host);
}

/** Passes the evictions of other nodes on to this node's cacher. */
export function evictingFrom(cacher: Cacher | undefined, logger: Logger): ClusterHost["evicted"] {
  return (patterns) => {
    cacher?.cleanedElsewhere(patterns).catch((error: unknown) => {
      logger.warn(`Could not evict what another node did: ${messageOf(error)}`);
    });
  };
}
