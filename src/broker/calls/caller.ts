import type { CallOptions, Context } from "../../core/context";
import { MaxCallLevelError, MoleculerClientError } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import { isName, NAME_RULE, show } from "../../core/names";
import { isStream, muteErrors } from "../../core/streams";
import { applicable, compose } from "../../interceptors/chain";
import { Route, type RouteChains } from "../../registry/route";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";
import { EndpointHandle } from "./endpoint-handle";
import { NodePicker } from "./node-picker";
import { readCallOptions } from "./read-call-options";
import { reported } from "./report";

/** The caller's side of a call, up to the choice of a node. */
export class Caller {
  private readonly picker: NodePicker;
  private readonly routes: Map<string, Route>;

  constructor(
    private readonly parts: Parts,
    private readonly interceptors: InterceptorSet,
  ) {
    this.picker = new NodePicker(parts, interceptors);
    this.routes = parts.registry.routes;
  }

  /** Calls an action by its full name. It never throws. */
  call(action: string, params: unknown, options?: CallOptions | null): Promise<unknown> {
    const route = this.routes.get(action) ?? options?.parentCtx?.service?.$routes.get(action);
    if (route !== undefined) return this.follow(route, params, options);
    const handle: unknown = action;
    if (handle instanceof EndpointHandle) return this.call(handle.action.name, params, options);
    if (!isName(action)) {
      const message = `${show(action)} is not a valid action name: ${NAME_RULE}.`;
      return Promise.reject(new MoleculerClientError(message, 400, "INVALID_ACTION_NAME"));
    }
    // The policies still apply: a retry may find the action, and a fallback may answer.
    const rawName = action.slice(action.lastIndexOf(".") + 1);
    return this.follow(new Route({ kind: "action", name: action, rawName }), params, options);
  }

  /** Calls the action of `route`. It never throws. */
  follow(route: Route, params: unknown, options?: CallOptions | null): Promise<unknown> {
    try {
      const ctx = this.parts.createContext();
      ctx.action = route.definition;
      if (isStream(params)) {
        // Protocol 4's spelling of the `stream` option.
        ctx.stream = muteErrors(params);
        ctx.params = {};
      } else ctx.params = params === undefined ? {} : params;
      if (options === undefined || options === null) return this.send(ctx, route, false);

      const full = readCallOptions(ctx, options);
      const level = this.parts.options.maxCallLevel;
      if (level > 0 && ctx.level > level) {
        throw new MaxCallLevelError({ action: ctx.action.name, nodeID: this.parts.nodeID, level });
      }
      const outcome = this.send(ctx, route, full);
      const isWatched = options.parentCtx ?? options.meta ?? options.onHeaders;
      return isWatched ? reported(outcome, ctx, options) : outcome;
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  private send(ctx: Context, route: Route, full: boolean): Promise<unknown> {
    const chains = (route.chains ??= this.declare(route));
    if (full) return (chains.full ??= this.fullChain(route, chains.outer))(ctx);
    const { local } = route;
    if (!chains.bare || local === undefined) return chains.declared(ctx);
    if (ctx.stream !== undefined) return chains.declared(ctx);
    if (route.available.length > 1 && !this.parts.prefersLocal()) return chains.declared(ctx);
    // No step on this side can see the context, so the handler may have it.
    ctx.nodeID = local.nodeID;
    return local.entrances!.invoke(ctx);
  }

  private declare(route: Route): RouteChains {
    const { definition } = route;
    const { retry, breaker, timeout } = this.interceptors;
    const outer = applicable(this.interceptors.shared().outgoing, definition);
    if (outer.length > 0) {
      // A user's interceptor may turn any policy on, through the options or the headers.
      const full = this.fullChain(route, outer);
      return { outer, declared: full, full, bare: false };
    }
    return {
      outer,
      declared: compose(applicable([retry], definition), this.picker.step(route, false)),
      bare: applicable([retry, breaker, timeout], definition).length === 0,
    };
  }

  private fullChain(route: Route, outer: RouteChains["outer"]): Next {
    const { cancellation, fallbackResponse, retry } = this.interceptors;
    return compose(
      [cancellation, ...outer, fallbackResponse, retry],
      this.picker.step(route, true),
    );
  }
}
