import type { Context } from "../../core/context";
import type { Lifetime } from "../../core/lifetime";
import { mergeInto } from "../../core/records";
import { type Pass, refuse, type Reply } from "../../core/reply";
import { failStream, isHttpRequest } from "../../core/streams";
import type { ActionEndpoint } from "../../registry/endpoint";

/** Does what a response packet does for a remote handler. An abandoned attempt hands back nothing. */
class HandBack implements Reply {
  private readonly attempt: Lifetime | undefined;

  constructor(
    private readonly own: Context,
    private readonly ctx: Context,
    private readonly reply: Reply,
  ) {
    this.attempt = ctx.lifetime;
  }

  resolve(result: unknown): void {
    if (this.handBack()) this.reply.resolve(result);
  }

  reject(error: unknown): void {
    const { stream } = this.ctx;
    // As happens when the handler is on another node. An HTTP server cleans up its own requests.
    if (stream !== undefined && !isHttpRequest(stream)) failStream(stream, error as Error);
    if (this.handBack()) this.reply.reject(error);
  }

  /** False if a getter in the meta threw, and the call has failed with that. */
  private handBack(): boolean {
    const { own, ctx } = this;
    if (this.attempt?.reason !== undefined) return true;
    ctx.rawResponseHeaders = own.rawResponseHeaders;
    ctx.cachedResult = own.cachedResult;
    try {
      if (own.rawMeta !== undefined) mergeInto(ctx.meta, own.rawMeta);
      return true;
    } catch (error) {
      this.reply.reject(error);
      return false;
    }
  }
}

/** Gives each attempt's handler a context of its own, as it would have on another node. */
export function toLocalHandler({ handler }: ActionEndpoint): Pass {
  return (ctx, reply) => {
    try {
      const own = ctx.copy();
      handler!.pass(own, new HandBack(own, ctx, reply));
    } catch (error) {
      refuse(reply, error);
    }
  };
}
