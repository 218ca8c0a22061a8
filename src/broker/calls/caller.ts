import type { CallOptions, Context } from "../../core/context";
import { MoleculerClientError } from "../../core/errors";
import type { ComposedChain } from "../../core/interceptor";
import { isName, NAME_RULE, show } from "../../core/names";
import { compose } from "../../interceptors/compose";
import { Route } from "../../registry/route";
import type { Chain } from "../chain";
import { EndpointHandle } from "../compat/endpoint-handle";
import { readParams } from "../compat/older-calls";
import type { Contexts } from "../contexts";
import type { Dispatcher } from "./dispatcher";
import { readCallOptions } from "./read-call-options";
import { reported } from "./report";

/** Where a call begins: it gets a context, and passes the steps that run once for each call. */
export class Caller {
  constructor(
    private readonly routes: ReadonlyMap<string, Route>,
    private readonly contexts: Contexts,
    private readonly chain: Chain,
    private readonly dispatcher: Dispatcher,
  ) {}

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
      const ctx = this.contexts.create();
      ctx.action = route.definition;
      readParams(ctx, params);
      if (options === undefined || options === null) return this.send(ctx, route, false);

      const needsFullChain = readCallOptions(ctx, options);
      this.contexts.checkLevel(ctx, route.definition.name);
      const outcome = this.send(ctx, route, needsFullChain);
      const isWatched = options.parentCtx ?? options.meta ?? options.onHeaders;
      return isWatched ? reported(outcome, ctx, options) : outcome;
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  private send(ctx: Context, route: Route, needsFullChain: boolean): Promise<unknown> {
    const chain = route.chain ?? this.compose(route);
    if (needsFullChain) return chain.full(ctx);
    const local = route.direct;
    if (local === undefined || ctx.stream !== undefined) return chain.short(ctx);
    if (route.available.length > 1 && !this.dispatcher.prefersLocal()) return chain.short(ctx);
    // No step on this side can see the context, so the handler may have it.
    ctx.nodeID = local.nodeID;
    return local.handler!.invoke(ctx);
  }

  private compose(route: Route): ComposedChain {
    const { dispatcher } = this;
    const { definition, local } = route;
    const ends = [dispatcher.step(route, "full"), dispatcher.step(route, "short")] as const;
    const chain = (route.chain = compose(this.chain.call(), definition, ...ends));
    const isBare = chain.isEmpty && local !== undefined && dispatcher.chainOf(local).isEmpty;
    route.direct = isBare ? local : undefined;
    return chain;
  }
}
