import { QueueIsFullError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { BulkheadOptions, Middleware } from "../common/schema";
import type { Wrap } from "./around-actions";

const GAUGES = {
  action: ["moleculer.request.bulkhead.inflight", "moleculer.request.bulkhead.queue.size"],
  event: ["moleculer.event.bulkhead.inflight", "moleculer.event.bulkhead.queue.size"],
} as const;

function limiting(broker: Broker, kind: keyof typeof GAUGES): Wrap {
  return (next, { name, service, bulkhead }) => {
    const policy: Required<BulkheadOptions> = { ...broker.options.bulkhead, ...bulkhead };
    if (!policy.enabled) return next;
    const labels = { [kind]: name, service: service.fullName };
    const waiting: (() => void)[] = [];
    let running = 0;

    const measure = (): void => {
      broker.metrics.set(GAUGES[kind][0], running, labels);
      broker.metrics.set(GAUGES[kind][1], waiting.length, labels);
    };
    const release = (): void => {
      running--;
      waiting.shift()?.();
      measure();
    };
    const run = (ctx: AnyContext): Promise<unknown> => {
      running++;
      measure();
      return new broker.Promise((resolve) => resolve(next(ctx))).finally(release);
    };

    return (ctx) => {
      if (running < policy.concurrency) return run(ctx);
      if (policy.maxQueueSize && waiting.length >= policy.maxQueueSize) {
        const site = kind === "action" ? { action: name } : { ...labels, event: ctx.eventName };
        return broker.Promise.reject(new QueueIsFullError({ ...site, nodeID: ctx.nodeID }));
      }
      return new broker.Promise((resolve) => {
        waiting.push(() => resolve(run(ctx)));
        measure();
      });
    };
  };
}

/** Limits how many runs of each handler overlap, and how many wait. */
export function Bulkhead(broker: Broker): Middleware {
  return {
    name: "Bulkhead",
    created() {
      if (!broker.isMetricsEnabled()) return;
      for (const [kind, names] of Object.entries(GAUGES)) {
        const labelNames = [kind, "service"];
        for (const name of names) broker.metrics.register({ name, type: "gauge", labelNames });
      }
    },
    localAction: limiting(broker, "action"),
    localEvent: limiting(broker, "event"),
  };
}
