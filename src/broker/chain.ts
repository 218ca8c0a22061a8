import type { Interceptor } from "../core/interceptor";
import { declared, onDemand, opaque, type Step } from "../interceptors/compose";
import { DurableGate } from "./durable/durable-gate";
import type { Policies } from "./policies";
import type { UserInterceptors } from "./user-interceptors";

/** The steps that watch calls, for each side. Undefined is a feature that is off. */
export interface Observers {
  readonly outgoing: readonly (Interceptor | undefined)[];
  readonly incoming: readonly (Interceptor | undefined)[];
}

const DURABLE_GATE = new DurableGate();

/**
 * What a call passes through, from top to bottom of this class. It is the only place that says so:
 * every chain that runs, and every shortcut, is composed from these lists.
 */
export class Chain {
  constructor(
    private readonly policies: Policies,
    private readonly observers: Observers,
    private readonly users: UserInterceptors,
  ) {}

  /** On the caller, once for each call. Then a node is picked, anew for each retry. */
  call(): Step[] {
    const { cancellation, fallbackResponse, retry } = this.policies;
    return [...onDemand(cancellation), ...this.send(), ...onDemand(fallbackResponse, retry)];
  }

  /** The part of `call` that an event passes on its sender too. */
  send(): Step[] {
    return [...opaque(...this.users.outgoing()), ...declared(...this.observers.outgoing)];
  }

  /** On the caller, once for each attempt. Then the call goes to its handler, here or on another node. */
  attempt(isRemote: boolean): Step[] {
    const { breaker, timeout } = this.policies;
    return [
      ...opaque(...(isRemote ? this.users.remote : [])),
      ...declared(breaker),
      ...onDemand(timeout),
    ];
  }

  /**
   * On the handler's node, for a call or an event. `own` are the service's and the handler's steps.
   * While a console watches, a `Tap` lies around them all.
   */
  handle(own: readonly Interceptor[]): Step[] {
    const { deadline, validation, fallback, cache, cacheEvict, bulkhead } = this.policies;
    return [
      ...declared(DURABLE_GATE, ...this.observers.incoming),
      ...onDemand(deadline),
      ...declared(...this.users.incoming(), ...own),
      ...declared(validation, fallback, cache, cacheEvict, bulkhead),
    ];
  }
}
