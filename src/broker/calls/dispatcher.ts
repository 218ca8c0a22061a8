import type { Readable } from "node:stream";
import type { Context } from "../../core/context";
import type { ActionDefinition } from "../../core/definitions";
import type { Next } from "../../core/interceptor";
import type { Lifetime } from "../../core/lifetime";
import { mergeInto } from "../../core/records";
import { failStream } from "../../core/streams";
import { applicable, compose } from "../../interceptors/chain";
import type { ActionEndpoint } from "../../registry/endpoint";
import type { Route } from "../../registry/route";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";

/** Does what a response packet does for a remote handler. An abandoned attempt hands back nothing. */
function handBack(own: Context, ctx: Context, attempt: Lifetime | undefined): void {
  if (attempt?.reason !== undefined) return;
  if (own.rawMeta !== undefined) mergeInto(ctx.meta, own.rawMeta);
  ctx.rawResponseHeaders = own.rawResponseHeaders;
  ctx.cachedResult = own.cachedResult;
}

/** Destroys the source of a call that fails, as happens when its handler is on another node. */
function closingOnFailure(outcome: Promise<unknown>, source: Readable): Promise<unknown> {
  // An HTTP server cleans up its own requests, and destroying one would lose the error response.
  if ("httpVersion" in source && (source as { method?: unknown }).method) return outcome;
  return outcome.catch((error: Error) => {
    failStream(source, error);
    throw error;
  });
}

/** Gives each attempt's handler a context of its own, as it would have on another node. */
function toLocalHandler({ entrances }: ActionEndpoint): Next {
  return (ctx) => {
    const own = ctx.copy();
    const attempt = ctx.lifetime;
    const outcome = entrances!.invoke(own, () => handBack(own, ctx, attempt));
    return ctx.stream === undefined ? outcome : closingOnFailure(outcome, ctx.stream);
  };
}

/** The caller's side of a call, from the chosen node to its handler or to the wire. */
export class Dispatcher {
  constructor(
    private readonly parts: Parts,
    private readonly interceptors: InterceptorSet,
  ) {}

  /** With `full`, the chain has a timeout step even if the action declares none. */
  chainOf(endpoint: ActionEndpoint, full: boolean): Next {
    // Beside a trip through the server, a step that has nothing to do costs nothing.
    if (!endpoint.local) return (endpoint.fullChain ??= this.remote(endpoint));
    return full
      ? (endpoint.fullChain ??= this.local(endpoint, true))
      : (endpoint.declaredChain ??= this.local(endpoint, false));
  }

  /** The chain that ends in the server's queue group for the route. */
  queued(route: Route): Next {
    const { requester } = this.parts.cluster!;
    return (route.queued ??= this.overWire(route.definition, (ctx) =>
      requester.requestAny(ctx, route.available),
    ));
  }

  private local(endpoint: ActionEndpoint, full: boolean): Next {
    const { breaker, timeout } = this.interceptors;
    const steps = applicable([breaker, full ? undefined : timeout], endpoint.definition);
    return compose(full ? [...steps, timeout] : steps, toLocalHandler(endpoint));
  }

  private remote({ definition, node }: ActionEndpoint): Next {
    const { requester } = this.parts.cluster!;
    return this.overWire(definition, (ctx) => requester.request(ctx, node));
  }

  private overWire(definition: ActionDefinition, request: Next): Next {
    const { middlewares, breaker, timeout } = this.interceptors;
    return compose([...applicable([...middlewares.remote, breaker], definition), timeout], request);
  }
}
