import type { Context } from "../../core/context";
import type { Strategy } from "../../core/strategy";
import type { CircuitBreakerInterceptor } from "../../interceptors/circuit-breaker";
import type { ActionEndpoint } from "../../registry/endpoint";
import type { Route } from "../../registry/route";
import { createStrategy } from "../../registry/strategies";
import type { Locality } from "../locality";
import type { RegistryOptions } from "../options/options";

type Endpoints = readonly ActionEndpoint[];

/** The endpoints that pass `test`, or all of them if none does. */
function preferring(endpoints: Endpoints, test: (endpoint: ActionEndpoint) => boolean): Endpoints {
  const passing = endpoints.filter(test);
  return passing.length > 0 ? passing : endpoints;
}

/** Chooses the node for one attempt of a call. */
export class NodePicker {
  constructor(
    private readonly options: Required<RegistryOptions>,
    readonly locality: Locality,
    private readonly breaker: CircuitBreakerInterceptor,
  ) {}

  /** Undefined if no node can take the call. `refused` are the nodes that have turned it away. */
  pick(ctx: Context, route: Route, refused: readonly string[]): ActionEndpoint | undefined {
    const { breaker, locality } = this;
    const { nodeID } = ctx.options;
    const { triedNodes } = ctx;
    let candidates = route.available;
    if (refused.length > 0) candidates = candidates.filter((e) => !refused.includes(e.nodeID));
    if (nodeID) return candidates.find((endpoint) => endpoint.nodeID === nodeID);
    if (candidates.length <= 1) return candidates[0];

    if (breaker.anyTripped)
      candidates = preferring(candidates, (e) => breaker.admits(e.definition));
    if (triedNodes !== undefined) {
      candidates = preferring(candidates, (e) => e.nodeID !== triedNodes.at(-1));
      candidates = preferring(candidates, (e) => !triedNodes.includes(e.nodeID));
    }
    const { local } = route;
    if (local !== undefined && candidates.includes(local)) {
      if (locality.prefersLocal()) return local;
      if (locality.prefersRemote()) candidates = preferring(candidates, (e) => !e.local);
    }
    if (candidates.length === 1) return candidates[0];
    return (route.strategy ??= this.strategyOf(route)).select(candidates, ctx);
  }

  private strategyOf({ definition }: Route): Strategy {
    const { strategy, strategyOptions } = this.options;
    try {
      const options = definition.strategyOptions ?? strategyOptions;
      return createStrategy(definition.strategy ?? strategy, options);
    } catch {
      // A peer may advertise a strategy that does not exist here.
      return createStrategy(strategy, strategyOptions);
    }
  }
}
