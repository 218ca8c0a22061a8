import { messageOf, ServiceNotFoundError } from "../core/errors";
import { Cluster } from "../protocol/cluster";
import { isRemotelyVisible } from "../registry/endpoint";
import { createSerializer } from "../serializers";
import { createTransporter } from "../transporters";
import type { EventBus } from "./events/event-bus";
import type { Parts } from "./parts";

/** Ties a broker to the cluster that its options describe. Undefined if they name no transporter. */
export function createCluster(parts: Parts, events: EventBus): Cluster | undefined {
  const { options, registry, activity, getLogger, cacher, nodeID } = parts;
  const serializer = createSerializer(options.serializer);
  const transporter = createTransporter(options.transporter);
  if (transporter === undefined) return undefined;
  return new Cluster(options, transporter, serializer, {
    registry,
    activity,
    getLogger,
    createContext: () => parts.createContext(),
    notify: (event, payload) => events.notify(event, payload),
    hear: (ctx) => events.hear(ctx),
    evicted: (patterns) => {
      cacher?.cleanedElsewhere(patterns).catch((error: unknown) => {
        parts.logger.warn(`Could not evict what another node did: ${messageOf(error)}`);
      });
    },
    serve: (action, ctx) => {
      const endpoint = registry.routes.get(action)?.local;
      if (endpoint === undefined || !isRemotelyVisible(endpoint.definition)) {
        return Promise.reject(new ServiceNotFoundError({ action, nodeID }));
      }
      ctx.action = endpoint.definition;
      const entrances = endpoint.entrances!;
      return ctx.options.timeout ? entrances.invokeWithDeadline(ctx) : entrances.invoke(ctx);
    },
  });
}
