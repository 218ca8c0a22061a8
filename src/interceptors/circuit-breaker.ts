import type { Context } from "../core/context";
import type { ActionDefinition, Definition } from "../core/definitions";
import { ServiceNotAvailableError } from "../core/errors";
import type { CheckedError, CircuitBreakerPolicy } from "../core/policies";
import { BREAKER_DEFAULTS } from "../core/policy-defaults";
import { layered } from "../core/settings";
import { type Pass, refuse } from "../core/reply";
import { PerDefinition } from "./per-definition";
import { checkPolicy, type PolicySupport, siteOf, standalone } from "./policy-support";
import { SlidingCount } from "./sliding-count";
import { TickClock } from "./tick-clock";
import { Relay } from "./relay";

type Settings = Required<CircuitBreakerPolicy>;

const DEFAULTS: Settings = { ...BREAKER_DEFAULTS, maxFailures: Infinity };

/** Milliseconds after which a probe that has not answered is joined by another. */
function patienceOf({ halfOpenTime }: Settings): number {
  return Math.min(Math.max(2 * halfOpenTime, 100), 60_000);
}

const EVENTS = {
  open: "$circuit-breaker.opened",
  "half-open": "$circuit-breaker.half-opened",
  closed: "$circuit-breaker.closed",
} as const;

type State =
  | { readonly name: "closed"; readonly calls: SlidingCount; readonly failures: SlidingCount }
  | { readonly name: "open" }
  | { readonly name: "half-open"; nextProbe: number };

interface Circuit {
  readonly settings: Settings;
  state: State;
}

/** Who a change of state is about. */
interface Subject {
  readonly broker: Context["broker"];
  readonly action: string;
  readonly nodeID: string;
}

function closed({ windowTime }: Settings): State {
  const length = windowTime * 1000;
  return { name: "closed", calls: new SlidingCount(length), failures: new SlidingCount(length) };
}

/** Undefined for an error that says nothing about the node, such as a cancellation. */
function isFailure(settings: Settings, error: CheckedError): boolean | undefined {
  const { name, type } = error;
  if (type === "REQUEST_CANCELLED" || type === "REQUEST_SKIPPED") return undefined;
  if (name === "BrokerDisconnectedError") return undefined;
  const counted = type === "REQUEST_TIMEOUT" ? settings.failureOnTimeout : settings.failureOnReject;
  return counted ? Boolean(settings.check(error)) : undefined;
}

/**
 * Stops calls to an action on a node where too many of them fail, then lets one probe through after
 * `halfOpenTime`. It broadcasts the `$circuit-breaker.*` events on this node.
 */
export class CircuitBreakerInterceptor extends Relay {
  private readonly circuits: PerDefinition<Circuit>;
  /** Circuits that were opened and have not closed since. */
  private tripped = 0;
  private readonly clock = new TickClock();

  constructor(
    defaults: CircuitBreakerPolicy = {},
    private readonly support: PolicySupport = standalone(),
  ) {
    super();
    checkPolicy("circuitBreaker", defaults);
    this.circuits = new PerDefinition((definition) => {
      const settings = layered(DEFAULTS, defaults, (definition as ActionDefinition).circuitBreaker);
      return { settings, state: closed(settings) };
    });
  }

  appliesTo(definition: Definition): boolean {
    return definition.kind === "action" && this.circuits.get(definition).settings.enabled;
  }

  /** False if every circuit is closed. */
  get anyTripped(): boolean {
    return this.tripped > 0;
  }

  /** @internal The state of the circuit to one node's definition of an action. */
  stateOf(action: ActionDefinition): "closed" | "open" | "half-open" {
    return this.circuits.get(action).state.name;
  }

  /** Whether a call to this node's definition of an action would be let through now. */
  admits(action: ActionDefinition): boolean {
    const { state } = this.circuits.get(action);
    if (state.name === "half-open") return performance.now() >= state.nextProbe;
    return state.name === "closed";
  }

  /** @internal */
  before(next: Pass, definition: Definition): Pass {
    const circuit = this.circuits.get(definition);
    return (ctx, reply) => {
      const { state } = circuit;
      if (state.name !== "closed") {
        if (state.name === "open" || !this.admits(definition as ActionDefinition)) {
          return refuse(
            reply,
            new ServiceNotAvailableError(siteOf(ctx), "its circuit breaker is open"),
          );
        }
        state.nextProbe = performance.now() + patienceOf(circuit.settings);
      }
      next(ctx, {
        resolve: (result) => {
          this.record(circuit, state, false, ctx);
          reply.resolve(result);
        },
        reject: (error) => {
          try {
            this.record(circuit, state, isFailure(circuit.settings, error as CheckedError), ctx);
          } catch (ofCheck) {
            return reply.reject(ofCheck);
          }
          reply.reject(error);
        },
      });
    };
  }

  private record(circuit: Circuit, state: State, failed: boolean | undefined, ctx: Context): void {
    // A call that began before the last change says nothing about the present state.
    if (circuit.state !== state) return;
    if (state.name === "half-open") {
      if (failed === undefined) state.nextProbe = 0;
      else if (failed) this.open(circuit, subjectOf(ctx), 1, 1);
      else {
        this.tripped--;
        this.change(circuit, closed(circuit.settings), subjectOf(ctx));
      }
    } else if (state.name === "closed" && failed !== undefined) {
      if (!failed) return state.calls.add(this.clock.now());
      const now = performance.now();
      state.calls.add(now);
      state.failures.add(now);
      const { threshold, minRequestCount, maxFailures } = circuit.settings;
      const failures = state.failures.total(now);
      const count = Math.max(state.calls.total(now), failures);
      if (failures >= maxFailures || (count >= minRequestCount && failures / count >= threshold)) {
        this.tripped++;
        this.open(circuit, subjectOf(ctx), failures, count);
      }
    }
  }

  private open(circuit: Circuit, subject: Subject, failures: number, count: number): void {
    const halfOpen: State = { name: "half-open", nextProbe: 0 };
    if (subject.broker.state === "stopped") {
      circuit.state = halfOpen;
      return;
    }
    this.support.alarms.set({
      due: performance.now() + circuit.settings.halfOpenTime,
      slot: -1,
      ring: (early) => {
        if (early) circuit.state = halfOpen;
        else this.change(circuit, halfOpen, subject);
      },
    });
    this.change(circuit, { name: "open" }, subject, { failures, count, rate: failures / count });
  }

  private change(circuit: Circuit, state: State, subject: Subject, details?: object): void {
    const { broker, action, nodeID } = subject;
    circuit.state = state;
    this.support.observer?.breakerChanged(action, nodeID, state.name);
    void broker.broadcastLocal(EVENTS[state.name], { nodeID, action, ...details });
  }
}

function subjectOf({ broker, action, nodeID }: Context): Subject {
  return { broker, action: action!.name, nodeID: nodeID ?? broker.nodeID };
}
