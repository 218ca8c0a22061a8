import type { Context } from "../../core/context";
import { ServiceNotAvailableError, ServiceNotFoundError } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import type { Strategy } from "../../core/strategy";
import { type ActionEndpoint, isRemotelyVisible } from "../../registry/endpoint";
import type { Route } from "../../registry/route";
import { createStrategy } from "../../registry/strategies";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";
import { Dispatcher } from "./dispatcher";

type Endpoints = readonly ActionEndpoint[];

const NONE: readonly string[] = [];

/** The endpoints that pass `test`, or all of them if none does. */
function preferring(endpoints: Endpoints, test: (endpoint: ActionEndpoint) => boolean): Endpoints {
  const passing = endpoints.filter(test);
  return passing.length > 0 ? passing : endpoints;
}

/** Chooses the node for each attempt of a call, and another for a request that no handler got. */
export class NodePicker {
  private readonly dispatcher: Dispatcher;

  constructor(
    private readonly parts: Parts,
    private readonly interceptors: InterceptorSet,
  ) {
    this.dispatcher = new Dispatcher(parts, interceptors);
  }

  /** The last step of a route's chain. With `full`, the call's options may set a timeout. */
  step(route: Route, full: boolean): Next {
    return (ctx) => {
      try {
        if (ctx.nodeID !== undefined) (ctx.triedNodes ??= []).push(ctx.nodeID);
        return this.queue(ctx, route) ?? this.send(ctx, route, full, NONE) ?? this.wait(ctx, route);
      } catch (error) {
        return Promise.reject(error as Error);
      }
    };
  }

  /** A route that lost its last endpoint has left the registry, and another may have its place. */
  private current(route: Route): Route {
    if (route.endpoints.length > 0) return route;
    return this.parts.registry.routes.get(route.definition.name) ?? route;
  }

  /** With `disableBalancer`, leaves the choice to the server. Undefined if this node must choose. */
  private queue(ctx: Context, known: Route): Promise<unknown> | undefined {
    if (this.parts.cluster?.queued !== true || ctx.options.nodeID || ctx.stream) return undefined;
    const route = this.current(known);
    const { local, available, definition } = route;
    if (!isRemotelyVisible(definition) || available.every((endpoint) => endpoint.local)) {
      return undefined;
    }
    if (local !== undefined && this.parts.prefersLocal()) return undefined;
    ctx.action = definition;
    ctx.nodeID = undefined;
    return this.rerouted(this.dispatcher.queued(route)(ctx), ctx, route, NONE);
  }

  /** Undefined if no node can take the call. */
  private send(
    ctx: Context,
    route: Route,
    full: boolean,
    refused: readonly string[],
  ): Promise<unknown> | undefined {
    const endpoint = this.select(ctx, this.current(route), refused);
    if (endpoint === undefined) return undefined;
    ctx.action = endpoint.definition;
    ctx.nodeID = endpoint.nodeID;
    const outcome = this.dispatcher.chainOf(endpoint, full)(ctx);
    if (endpoint.local || ctx.stream !== undefined) return outcome;
    return this.rerouted(outcome, ctx, route, refused);
  }

  private rerouted(
    outcome: Promise<unknown>,
    ctx: Context,
    route: Route,
    refused: readonly string[],
  ): Promise<unknown> {
    return outcome.catch((error: unknown) => {
      if (error !== ctx.unserved || error === undefined) throw error;
      const nodes = ctx.nodeID === undefined ? refused : [...refused, ctx.nodeID];
      return this.send(ctx, route, true, nodes) ?? Promise.reject(error as Error);
    });
  }

  private select(
    ctx: Context,
    route: Route,
    refused: readonly string[],
  ): ActionEndpoint | undefined {
    const { breaker } = this.interceptors;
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
      if (this.parts.prefersLocal()) return local;
      if (this.parts.state === "stopping") candidates = preferring(candidates, (e) => !e.local);
    }
    if (candidates.length === 1) return candidates[0];
    return (route.strategy ??= this.strategyOf(route)).select(candidates, ctx);
  }

  private strategyOf({ definition }: Route): Strategy {
    const { strategy, strategyOptions } = this.parts.options.registry;
    try {
      const options = definition.strategyOptions ?? strategyOptions;
      return createStrategy(definition.strategy ?? strategy, options);
    } catch {
      // A peer may advertise a strategy that does not exist here.
      return createStrategy(strategy, strategyOptions);
    }
  }

  /** Just after connecting, the node with the action may not have introduced itself yet. */
  private async wait(ctx: Context, route: Route): Promise<unknown> {
    const { cluster, waits, options } = this.parts;
    const { lifetime } = ctx;
    const { nodeID, timeout = options.requestTimeout } = ctx.options;
    const until = Math.min(cluster?.discovery.until ?? 0, lifetime?.deadline ?? Infinity);
    const patience = Math.min(until - performance.now(), timeout || Infinity);
    const isOffered = (): boolean =>
      this.current(route).available.some((endpoint) => !nodeID || endpoint.nodeID === nodeID);
    const outcome =
      patience > 0 && (await waits.until(isOffered, patience, lifetime))
        ? this.send(ctx, route, true, NONE)
        : undefined;
    if (outcome !== undefined) return outcome;
    throw this.unroutable(this.current(route), nodeID || undefined);
  }

  private unroutable({ definition, endpoints }: Route, nodeID: string | undefined): Error {
    const site = { action: definition.name, ...(nodeID && { nodeID }) };
    if (endpoints.some((endpoint) => nodeID === undefined || endpoint.nodeID === nodeID)) {
      return new ServiceNotAvailableError(site, nodeID && "that node is down");
    }
    const { state } = this.parts;
    const isIdle = state === "created" || state === "stopped";
    return new ServiceNotFoundError(
      site,
      isIdle ? "The broker is not running; await start() first." : undefined,
    );
  }
}
