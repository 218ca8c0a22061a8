import type { Cluster } from "../../cluster/cluster";
import type { Context } from "../../core/context";
import { isRemotelyVisible } from "../../core/descriptions";
import type { ComposedChain, Next } from "../../core/interceptor";
import { compose } from "../../interceptors/compose";
import type { ActionEndpoint } from "../../registry/endpoint";
import { Pace } from "../../registry/pace";
import type { Registry } from "../../registry/registry";
import type { Route } from "../../registry/route";
import type { Chain } from "../chain";
import type { NodePicker } from "./node-picker";
import { toLocalHandler } from "./to-local-handler";
import type { Unrouted } from "./unrouted";

/** Which of a composed chain's two forms a call takes. */
type Form = "full" | "short";

const NONE: readonly string[] = [];

/**
 * Makes one attempt of a call: it has a node picked, and runs the steps from there to the local
 * handler or to the wire. A request that no handler got goes to another node.
 */
export class Dispatcher {
  constructor(
    private readonly registry: Registry,
    private readonly chain: Chain,
    private readonly picker: NodePicker,
    private readonly unrouted: Unrouted,
    private readonly cluster: Cluster | undefined,
  ) {}

  /** The last step of a route's chain. */
  step(route: Route, form: Form): Next {
    return (ctx) => {
      try {
        if (ctx.nodeID !== undefined) (ctx.triedNodes ??= []).push(ctx.nodeID);
        return this.queue(ctx, route) ?? this.send(ctx, route, form, NONE) ?? this.wait(ctx, route);
      } catch (error) {
        return Promise.reject(error as Error);
      }
    };
  }

  /** Whether this node's own handler is picked when it has one. */
  prefersLocal(): boolean {
    return this.picker.locality.prefersLocal();
  }

  /** The steps of an attempt, up to the endpoint's handler or to its request. */
  chainOf(endpoint: ActionEndpoint): ComposedChain {
    if (endpoint.chain !== undefined) return endpoint.chain;
    const { local, nodeID, definition } = endpoint;
    const end: Next = local
      ? toLocalHandler(endpoint)
      : (ctx): Promise<unknown> => this.cluster!.requester.request(ctx, nodeID, endpoint.pace);
    return (endpoint.chain = compose(this.chain.attempt(!local), definition, end));
  }

  /** Undefined if no node can take the call. */
  private send(
    ctx: Context,
    route: Route,
    form: Form,
    refused: readonly string[],
  ): Promise<unknown> | undefined {
    const current = this.registry.current(route);
    const endpoint = this.picker.pick(ctx, current, refused);
    if (endpoint === undefined) return undefined;
    if (current.available.length > 1 && !endpoint.local) endpoint.pace ??= new Pace(current);
    ctx.action = endpoint.definition;
    ctx.nodeID = endpoint.nodeID;
    const chain = endpoint.chain ?? this.chainOf(endpoint);
    const outcome = form === "full" ? chain.full(ctx) : chain.short(ctx);
    if (endpoint.local || ctx.stream !== undefined) return outcome;
    return this.rerouted(outcome, ctx, route, refused);
  }

  /** With `disableBalancer`, leaves the choice to the server. Undefined if this node must choose. */
  private queue(ctx: Context, known: Route): Promise<unknown> | undefined {
    const { cluster } = this;
    if (cluster?.usesQueues !== true || ctx.options.nodeID || ctx.stream) return undefined;
    const route = this.registry.current(known);
    const { local, available, definition } = route;
    if (!isRemotelyVisible(definition) || available.every((endpoint) => endpoint.local)) {
      return undefined;
    }
    if (local !== undefined && this.prefersLocal()) return undefined;
    ctx.action = definition;
    ctx.nodeID = undefined;
    route.queued ??= compose(this.chain.attempt(true), definition, (attempt) =>
      cluster.requester.requestAny(attempt, route.available),
    );
    return this.rerouted(route.queued.full(ctx), ctx, route, NONE);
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
      // It is still the same attempt, so the next node gets only the time that is left of it.
      const { options, unservedDeadline = Infinity } = ctx;
      const left = Math.max(1, Math.ceil(unservedDeadline - performance.now()));
      if (left < Infinity) ctx.options = { ...options, timeout: left };
      const next = this.send(ctx, route, "full", nodes);
      ctx.options = options;
      return next ?? Promise.reject(error as Error);
    });
  }

  private async wait(ctx: Context, route: Route): Promise<unknown> {
    const isOffered = await this.unrouted.waitForNode(ctx, route);
    const outcome = isOffered ? this.send(ctx, route, "full", NONE) : undefined;
    if (outcome === undefined) throw this.unrouted.errorFor(ctx, route);
    return outcome;
  }
}
