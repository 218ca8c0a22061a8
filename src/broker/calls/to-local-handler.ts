import type { Readable } from "node:stream";
import type { Context } from "../../core/context";
import type { Next } from "../../core/interceptor";
import type { Lifetime } from "../../core/lifetime";
import { mergeInto } from "../../core/records";
import { failStream, isHttpRequest } from "../../core/streams";
import type { ActionEndpoint } from "../../registry/endpoint";

/** Does what a response packet does for a remote handler. An abandoned attempt hands back nothing. */
function handBack(own: Context, ctx: Context, attempt: Lifetime | undefined): void {
  if (attempt?.reason !== undefined) return;
  if (own.rawMeta !== undefined) mergeInto(ctx.meta, own.rawMeta);
  ctx.rawResponseHeaders = own.rawResponseHeaders;
  ctx.cachedResult = own.cachedResult;
}

/** Destroys the source of a call that fails, as happens when its handler is on another node. */
function closingOnFailure(outcome: Promise<unknown>, source: Readable): Promise<unknown> {
  // An HTTP server cleans up its own requests.
  if (isHttpRequest(source)) return outcome;
  return outcome.catch((error: Error) => {
    failStream(source, error);
    throw error;
  });
}

/** Gives each attempt's handler a context of its own, as it would have on another node. */
export function toLocalHandler({ handler }: ActionEndpoint): Next {
  return (ctx) => {
    const own = ctx.copy();
    const attempt = ctx.lifetime;
    const outcome = handler!.invoke(own, () => handBack(own, ctx, attempt));
    return ctx.stream === undefined ? outcome : closingOnFailure(outcome, ctx.stream);
  };
}
