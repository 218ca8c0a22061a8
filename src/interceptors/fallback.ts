import type { FallbackFunction } from "../core/call-options";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";

/**
 * Answers with the action's `fallback` when its handler fails or its bulkhead is full. It leaves
 * bad input alone, and calls that nobody waits for any more.
 */
export class FallbackInterceptor implements Interceptor {
  appliesTo({ kind, fallback }: Definition): boolean {
    return kind === "action" && typeof fallback === "function";
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    return next(ctx).catch((error: Error | undefined) => {
      if (error?.name === "ValidationError" || ctx.lifetime?.reason !== undefined) throw error;
      return (ctx.action!.fallback as FallbackFunction<Context>)(ctx, error!);
    });
  }
}
