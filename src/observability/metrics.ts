import type * as prom from "prom-client";
import type { Interceptor } from "../core/interceptor";
import type { BreakerState } from "../core/policies";
import { BoundedTable } from "./bounded-table";
import { MAX_NAMES, type Side, TrafficMeter } from "./traffic-meter";

/** What a broker gives its metrics. */
export interface MetricsOptions {
  /** Share of calls and events whose duration is measured, from 0 to 1. */
  rate: number;
  nodeID: string;
  namespace: string;
  countNodes(): { available: number; unavailable: number };
}

/** The label of every call to an action that no node offers. */
const UNKNOWN = "(unknown)";

/** Breakers with a series; the one that changed longest ago gives way. Node IDs come and go. */
const MAX_BREAKERS = 1000;

const BREAKER_VALUES: Record<BreakerState, number> = { closed: 0, "half-open": 1, open: 2 };

/** One broker's Prometheus metrics, as `broker.metrics`. Every label has a bounded set of values. */
export class Metrics {
  /** This broker's own prom-client registry. Add your metrics to it. */
  readonly registry: prom.Registry;
  /** The `Content-Type` to serve `text()` with. */
  readonly contentType: string;
  /** @internal Measures handlers. The broker puts it on their chains. */
  readonly incoming: Interceptor;
  /** @internal Measures what this node sends. The broker puts it on those chains. */
  readonly outgoing: Interceptor;

  private readonly names = new BoundedTable(MAX_NAMES, (name) => name);
  private readonly breakers = new Map<string, { action: string; peer: string }>();
  private readonly retries: prom.Counter;
  private readonly timeouts: prom.Counter;
  private readonly lookups: prom.Counter;
  private readonly breakerStates: prom.Gauge;
  private readonly queues: prom.Gauge;

  /** @internal */
  constructor(options: MetricsOptions) {
    // Loaded only for metrics.
    const client = require("prom-client") as typeof prom;
    const registry = (this.registry = new client.Registry());
    this.contentType = registry.contentType;
    // Kubernetes puts labels of its own under the names `node` and `namespace`.
    registry.setDefaultLabels({
      node_id: options.nodeID,
      ...(options.namespace && { node_namespace: options.namespace }),
    });

    const calls = new TrafficMeter(client, registry, "call", options.rate);
    const events = new TrafficMeter(client, registry, "event", options.rate);
    const interceptor = (side: Side): Interceptor => ({
      intercept: (ctx, next) =>
        ctx.action === undefined
          ? events.measure(side, ctx.event!.name, ctx, next)
          : calls.measure(side, ctx.action.service ? ctx.action.name : UNKNOWN, ctx, next),
    });
    this.incoming = interceptor("handler");
    this.outgoing = interceptor("caller");

    const registers = [registry];
    const counter = (name: string, help: string, ...labelNames: string[]): prom.Counter =>
      new client.Counter({ name, help, labelNames, registers });
    const gauge = (name: string, help: string, ...labelNames: string[]): prom.Gauge =>
      new client.Gauge({ name, help, labelNames, registers });
    this.retries = counter("isomer_retries_total", "Attempts after the first.", "action");
    this.timeouts = counter("isomer_timeouts_total", "Attempts that timed out.", "action");
    this.lookups = counter("isomer_cache_lookups_total", "Cache lookups.", "action", "result");
    this.queues = gauge("isomer_bulkhead_queue_size", "Runs that await a turn.", "handler");
    this.breakerStates = gauge(
      "isomer_circuit_breaker_state",
      "0 closed, 1 half-open, 2 open.",
      "action",
      "peer",
    );
    new client.Gauge({
      name: "isomer_nodes",
      help: "Known nodes, this one included.",
      labelNames: ["state"],
      registers,
      collect(): void {
        const { available, unavailable } = options.countNodes();
        this.set({ state: "available" }, available);
        this.set({ state: "unavailable" }, unavailable);
      },
    });
  }

  /** Every metric, in Prometheus's text format. */
  text(): Promise<string> {
    return this.registry.metrics();
  }

  /** @internal This and the methods below make it a `PolicyObserver`. */
  retried(action: string): void {
    this.retries.inc({ action: this.names.get(action) });
  }

  /** @internal */
  timedOut(action: string): void {
    this.timeouts.inc({ action: this.names.get(action) });
  }

  /** @internal */
  breakerChanged(action: string, nodeID: string, state: BreakerState): void {
    const key = `${action} ${nodeID}`;
    this.breakers.delete(key);
    if (this.breakers.size >= MAX_BREAKERS) {
      const [oldest, labels] = this.breakers.entries().next().value!;
      this.breakers.delete(oldest);
      this.breakerStates.remove(labels);
    }
    this.breakers.set(key, { action, peer: nodeID });
    this.breakerStates.set({ action, peer: nodeID }, BREAKER_VALUES[state]);
  }

  /** @internal */
  queueChanged(handler: string, change: 1 | -1): void {
    this.queues.inc({ handler: this.names.get(handler) }, change);
  }

  /** @internal */
  cacheLookedUp(action: string, hit: boolean): void {
    this.lookups.inc({ action: this.names.get(action), result: hit ? "hit" : "miss" });
  }
}
