import type { FallbackFunction } from "../core/call-options";
import type { Context } from "../core/context";
import type { Interceptor, Next } from "../core/interceptor";

/**
 * Answers a failed call with its `fallbackResponse` option, whatever the failure, unless the call
 * was cancelled or its parent has given up.
 */
export class FallbackResponseInterceptor implements Interceptor {
  intercept(ctx: Context, next: Next): Promise<unknown> {
    const { fallbackResponse } = ctx.options;
    if (fallbackResponse === undefined) return next(ctx);
    const { lifetime } = ctx;
    return next(ctx).catch((error: Error) => {
      if (lifetime?.reason !== undefined) throw error;
      return typeof fallbackResponse === "function"
        ? (fallbackResponse as FallbackFunction<Context>)(ctx, error)
        : fallbackResponse;
    });
  }
}
