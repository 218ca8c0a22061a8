// Where the broker meets its instruments. Each is loaded only if its feature is on.
import type { Broker } from "../common/forward";
import type { Middleware } from "../common/schema";
import type * as metricsMiddleware from "../metrics/middleware";
import type * as nodeMetrics from "../metrics/node-metrics";
import type * as transitMetrics from "../metrics/transit-metrics";
import type * as tracingMiddleware from "../tracing/middleware";

/** The built-in middleware that measures calls and events. */
export function Metrics(broker: Broker): Middleware {
  if (!broker.isMetricsEnabled()) return { name: "Metrics" };
  return (require("../metrics/middleware") as typeof metricsMiddleware).metricsMiddleware(broker);
}

/** The built-in middleware that gives handlers their spans. */
export function Tracing(broker: Broker): Middleware {
  if (!broker.isTracingEnabled()) return { name: "Tracing" };
  return (require("../tracing/middleware") as typeof tracingMiddleware).tracingMiddleware(broker);
}

/** Starts measuring the broker, its registry and its transit, once it has them all. */
export function measureBroker(broker: Broker): void {
  if (!broker.isMetricsEnabled()) return;
  (require("../metrics/node-metrics") as typeof nodeMetrics).measureNode(broker);
  (require("../metrics/transit-metrics") as typeof transitMetrics).measureTransit(broker);
}
