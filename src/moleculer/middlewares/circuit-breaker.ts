import {
  CIRCUIT_CLOSE,
  CIRCUIT_HALF_OPEN,
  CIRCUIT_HALF_OPEN_WAIT,
  CIRCUIT_OPEN,
} from "../common/constants";
import type { AnyActionEndpoint, Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { CircuitBreakerOptions, Middleware } from "../common/schema";
import { aroundActions } from "./around-actions";

const OPEN = "moleculer.circuit-breaker.opened.active";
const OPENINGS = "moleculer.circuit-breaker.opened.total";
const HALF_OPEN = "moleculer.circuit-breaker.half-opened.active";

/** The breaker of one action on one node. It takes the endpoint out of the balancing while open. */
class Circuit {
  state: string = CIRCUIT_CLOSE;
  count = 0;
  failures = 0;
  private timer: NodeJS.Timeout | undefined;
  private windowEnd = 0;

  constructor(
    private readonly broker: Broker,
    readonly ep: AnyActionEndpoint,
    private readonly policy: Required<CircuitBreakerOptions>,
  ) {}

  /** A call begins. If it is the probe, another follows should it never end. */
  admit(): void {
    if (this.state === CIRCUIT_HALF_OPEN) this.enter(CIRCUIT_HALF_OPEN_WAIT);
  }

  record(failed: boolean): void {
    const { minRequestCount, threshold, windowTime } = this.policy;
    const now = Date.now();
    const isProbe = this.state === CIRCUIT_HALF_OPEN_WAIT;
    if (now >= this.windowEnd) {
      this.count = this.failures = 0;
      this.windowEnd = now + (windowTime || 60) * 1000;
    }
    const count = ++this.count;
    const failures = failed ? ++this.failures : this.failures;
    const rate = failures / count;
    if (isProbe && !failed) {
      this.count = this.failures = 0;
      this.enter(CIRCUIT_CLOSE);
      this.report("closed", { [OPEN]: 0, [HALF_OPEN]: 0 });
    } else if (this.state !== CIRCUIT_OPEN && count >= minRequestCount && rate >= threshold) {
      this.enter(CIRCUIT_OPEN);
      this.report("opened", { [OPEN]: 1 }, { failures, count, rate });
    }
  }

  /** Forgets its state, and ends its timer. */
  reset(): void {
    this.enter(CIRCUIT_CLOSE);
  }

  private enter(state: string): void {
    clearTimeout(this.timer);
    this.state = state;
    this.ep.state = state === CIRCUIT_CLOSE || state === CIRCUIT_HALF_OPEN;
    if (this.ep.state) return;
    this.timer = setTimeout(() => {
      this.enter(CIRCUIT_HALF_OPEN);
      this.report("half-opened", { [OPEN]: 0, [HALF_OPEN]: 1 });
    }, this.policy.halfOpenTime).unref();
  }

  private report(change: string, gauges: Record<string, number>, details?: Fields): void {
    const { broker, ep } = this;
    const site = { service: ep.service.fullName, action: ep.action.name };
    const labels = { affectedNodeID: ep.id, ...site };
    void broker.broadcast(`$circuit-breaker.${change}`, { nodeID: ep.id, ...site, ...details });
    for (const [name, value] of Object.entries(gauges)) broker.metrics.set(name, value, labels);
    if (change === "opened") broker.metrics.increment(OPENINGS, labels);
  }
}

/** Stops calling an endpoint that keeps failing, and tries it again after `halfOpenTime`. */
export function CircuitBreaker(broker: Broker): Middleware {
  const circuits = new Map<string, Circuit>();

  function circuitOf(ep: AnyActionEndpoint, policy: Required<CircuitBreakerOptions>): Circuit {
    let circuit = circuits.get(ep.name);
    // A service's direct calls have an endpoint of their own, under the same name.
    const listed = broker.registry.actions.get(ep.action.name)?.find(ep.id) ?? ep;
    if (circuit?.ep !== listed) {
      circuit?.reset();
      circuits.set(ep.name, (circuit = new Circuit(broker, listed, policy)));
    }
    return circuit;
  }

  function forget(nodeID?: string): void {
    for (const [name, circuit] of circuits) {
      if (nodeID !== undefined && circuit.ep.id !== nodeID) continue;
      circuit.reset();
      circuits.delete(name);
    }
  }

  return {
    name: "CircuitBreaker",
    created() {
      Object.assign(broker, { CircuitBreakerStore: circuits });
      broker.localBus.on("$node.disconnected", (payload?: Fields) => {
        if (payload?.node) forget(payload.node.id);
      });
      if (!broker.options.circuitBreaker?.enabled || !broker.isMetricsEnabled()) return;
      const labelNames = ["affectedNodeID", "service", "action"];
      for (const name of [OPEN, OPENINGS, HALF_OPEN]) {
        broker.metrics.register({
          name,
          type: name === OPENINGS ? "counter" : "gauge",
          labelNames,
        });
      }
    },
    stopped: () => forget(),
    ...aroundActions((next, action) => {
      const policy = { ...broker.options.circuitBreaker, ...action.circuitBreaker };
      if (!policy.enabled) return next;
      return (ctx) => {
        const circuit = circuitOf(ctx.endpoint as AnyActionEndpoint, policy);
        circuit.admit();
        return next(ctx).then(
          (result) => {
            circuit.record(false);
            return result;
          },
          (error: Fields) => {
            // An error from further down the chain is not this endpoint's fault.
            const isOwn = !error?.nodeID || error.nodeID === ctx.nodeID;
            if (isOwn && policy.check?.(error)) circuit.record(true);
            throw error as Error;
          },
        );
      };
    }),
  };
}
