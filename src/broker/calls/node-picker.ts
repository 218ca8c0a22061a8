import type { Context } from "../../core/context";
import type { Strategy } from "../../core/strategy";
import type { CircuitBreakerInterceptor } from "../../interceptors/circuit-breaker";
import type { ActionEndpoint } from "../../registry/endpoint";
import { healthiest, isSticky, preferring } from "../../registry/health";
import type { Registry } from "../../registry/registry";
import type { Route } from "../../registry/route";
import { createStrategy } from "../../registry/strategies";
import type { Locality } from "../locality";
import type { RegistryOptions } from "../options/options";

type Endpoints = readonly ActionEndpoint[];

/** Chooses the node for one attempt of a call. */
export class NodePicker {
  constructor(
    private readonly options: Required<RegistryOptions>,
    private readonly registry: Pick<Registry, "avoidsAny">,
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

    if (this.registry.avoidsAny || route.mayHaveOutlier)
      candidates = this.healthy(candidates, route);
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

  /** Leaves out the nodes that are frozen, cut off or much slower than the others. */
  private healthy(all: Endpoints, route: Route): Endpoints {
    const strategy = (route.strategy ??= this.strategyOf(route));
    const candidates = healthiest(all, strategy);
    route.mayHaveOutlier &&= route.available.some(({ pace }) => pace?.isOutlier);
    if (!route.mayHaveOutlier || isSticky(strategy)) return candidates;
    const now = performance.now();
    return preferring(candidates, ({ pace }) => pace?.admits(now) !== false);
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
