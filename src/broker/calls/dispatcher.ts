import type { Cluster } from "../../cluster/cluster";
import type { Context } from "../../core/context";
import { isRemotelyVisible } from "../../core/descriptions";
import type { ComposedChain, Tail } from "../../core/interceptor";
import { refuse, type Reply, Rescue } from "../../core/reply";
import { compose, tailOf, tailOfPass } from "../../interceptors/compose";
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
  step(route: Route, form: Form): Tail {
    return tailOfPass((ctx, reply) => {
      try {
        if (ctx.nodeID !== undefined) (ctx.triedNodes ??= []).push(ctx.nodeID);
        if (this.queue(ctx, route, reply) || this.send(ctx, route, form, NONE, reply)) return;
        this.wait(ctx, route, reply);
      } catch (error) {
        refuse(reply, error);
      }
    });
  }

  /** Whether this node's own handler is picked when it has one. */
  prefersLocal(): boolean {
    return this.picker.locality.prefersLocal();
  }

  /** The steps of an attempt, up to the endpoint's handler or to its request. */
  chainOf(endpoint: ActionEndpoint): ComposedChain {
    if (endpoint.chain !== undefined) return endpoint.chain;
    const { local, nodeID, definition } = endpoint;
    const end = local
      ? tailOfPass(toLocalHandler(endpoint))
      : tailOf((ctx) => this.cluster!.requester.request(ctx, nodeID, endpoint.pace));
    return (endpoint.chain = compose(this.chain.attempt(!local), definition, end));
  }

  /** False if no node can take the call. */
  private send(
    ctx: Context,
    route: Route,
    form: Form,
    refused: readonly string[],
    reply: Reply,
  ): boolean {
    const current = this.registry.current(route);
    const endpoint = this.picker.pick(ctx, current, refused);
    if (endpoint === undefined) return false;
    if (current.available.length > 1 && !endpoint.local) endpoint.pace ??= new Pace(current);
    ctx.action = endpoint.definition;
    ctx.nodeID = endpoint.nodeID;
    const chain = endpoint.chain ?? this.chainOf(endpoint);
    const { pass } = form === "full" ? chain.full : chain.short;
    const isFinal = endpoint.local || ctx.stream !== undefined;
    pass(ctx, isFinal ? reply : this.rerouting(ctx, route, refused, reply));
    return true;
  }

  /** With `disableBalancer`, leaves the choice to the server. False if this node must choose. */
  private queue(ctx: Context, known: Route, reply: Reply): boolean {
    const { cluster } = this;
    if (cluster?.usesQueues !== true || ctx.options.nodeID || ctx.stream) return false;
    const route = this.registry.current(known);
    const { local, available, definition } = route;
    if (!isRemotelyVisible(definition) || available.every((endpoint) => endpoint.local)) {
      return false;
    }
    if (local !== undefined && this.prefersLocal()) return false;
    ctx.action = definition;
    ctx.nodeID = undefined;
    route.queued ??= compose(
      this.chain.attempt(true),
      definition,
      tailOf((attempt) => cluster.requester.requestAny(attempt, route.available)),
    );
    route.queued.full.pass(ctx, this.rerouting(ctx, route, NONE, reply));
    return true;
  }

  private rerouting(ctx: Context, route: Route, refused: readonly string[], reply: Reply): Reply {
    return new Rescue(reply, (error) => {
      if (error !== ctx.unserved || error === undefined) throw error;
      const nodes = ctx.nodeID === undefined ? refused : [...refused, ctx.nodeID];
      // It is still the same attempt, so the next node gets only the time that is left of it.
      const { options, unservedDeadline = Infinity } = ctx;
      const left = Math.max(1, Math.ceil(unservedDeadline - performance.now()));
      if (left < Infinity) ctx.options = { ...options, timeout: left };
      return new Promise((resolve, reject) => {
        if (!this.send(ctx, route, "full", nodes, { resolve, reject })) reject(error);
        ctx.options = options;
      });
    });
  }

  private wait(ctx: Context, route: Route, reply: Reply): void {
    const send = async (): Promise<void> => {
      const isOffered = await this.unrouted.waitForNode(ctx, route);
      if (!isOffered || !this.send(ctx, route, "full", NONE, reply)) {
        throw this.unrouted.errorFor(ctx, route);
      }
    };
    send().catch((error: unknown) => reply.reject(error));
  }
}
