import type { CallOptions, Context } from "../../core/context";
import { MoleculerClientError } from "../../core/errors";
import type { ComposedChain } from "../../core/interceptor";
import { isName, NAME_RULE, show } from "../../core/names";
import { compose } from "../../interceptors/compose";
import type { Invocable } from "../../registry/endpoint";
import { Route } from "../../registry/route";
import type { Chain } from "../chain";
import { EndpointHandle } from "../compat/endpoint-handle";
import { readParams } from "../compat/older-calls";
import type { Contexts } from "../contexts";
import type { Dispatcher } from "./dispatcher";
import { readCallOptions } from "./read-call-options";
import { Report } from "./report";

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
      const isWatched = options.parentCtx ?? options.meta ?? options.onHeaders;
      if (!isWatched) return this.send(ctx, route, needsFullChain);
      const chain = route.chain ?? this.compose(route);
      const { pass } = needsFullChain ? chain.full : (this.direct(ctx, route) ?? chain.short);
      return new Promise((resolve, reject) => pass(ctx, new Report(ctx, options, resolve, reject)));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  private send(ctx: Context, route: Route, needsFullChain: boolean): Promise<unknown> {
    const chain = route.chain ?? this.compose(route);
    if (needsFullChain) return chain.full.next(ctx);
    const handler = this.direct(ctx, route);
    return handler === undefined ? chain.short.next(ctx) : handler.invoke(ctx);
  }

  /** The local handler, if no step on this side can see the context, so that it may have that. */
  private direct(ctx: Context, route: Route): Invocable | undefined {
    const local = route.direct;
    if (local === undefined || ctx.stream !== undefined) return undefined;
    if (route.available.length > 1 && !this.dispatcher.prefersLocal()) return undefined;
    ctx.nodeID = local.nodeID;
    return local.handler;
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
