import type { FallbackFunction } from "../core/call-options";
import type { Context } from "../core/context";
import { type Pass, Rescue } from "../core/reply";
import { Relay } from "./relay";

/**
 * Answers a failed call with its `fallbackResponse` option, whatever the failure, unless the call
 * was cancelled or its parent has given up.
 */
export class FallbackResponseInterceptor extends Relay {
  /** @internal */
  before(next: Pass): Pass {
    return (ctx, reply) => {
      const { fallbackResponse } = ctx.options;
      if (fallbackResponse === undefined) return next(ctx, reply);
      const { lifetime } = ctx;
      const recover = (error: Error): unknown => {
        if (lifetime?.reason !== undefined) throw error;
        return typeof fallbackResponse === "function"
          ? (fallbackResponse as FallbackFunction<Context>)(ctx, error)
          : fallbackResponse;
      };
      next(ctx, new Rescue(reply, recover));
    };
  }
}
