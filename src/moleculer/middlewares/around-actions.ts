import type { Broker } from "../common/forward";
import type { Definition, Handler, Middleware } from "../common/schema";

/** Wraps a handler, or returns it as it is. */
export type Wrap = (next: Handler, definition: Definition) => Handler;

/** The hooks that put `wrap` around local and remote actions alike. */
export function aroundActions(wrap: Wrap): Pick<Middleware, "localAction" | "remoteAction"> {
  return { localAction: wrap, remoteAction: wrap };
}

/** Registers a counter of calls by service and action, if metrics are on. */
export function registerCallCounter(broker: Broker, name: string, description: string): void {
  if (!broker.isMetricsEnabled()) return;
  const labelNames = ["service", "action"];
  broker.metrics.register({ name, type: "counter", labelNames, description, rate: true });
}

/** The labels of such a counter. */
export function labelsOf({ name, service }: Definition): { service: string; action: string } {
  return { service: service?.fullName ?? null, action: name };
}
