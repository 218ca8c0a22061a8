import type { FallbackFunction } from "../core/call-options";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";
import type { Values } from "../core/records";

/**
 * Answers with the action's `fallback` when its handler fails or its bulkhead is full. It leaves
 * bad input alone, and calls that nobody waits for any more.
 */
export class FallbackInterceptor implements Interceptor {
  appliesTo({ kind, fallback }: Definition): boolean {
    return kind === "action" && fallback !== undefined && fallback !== null;
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    return next(ctx).catch((error: Error | undefined) => {
      if (error?.name === "ValidationError" || ctx.lifetime?.reason !== undefined) throw error;
      const { instance } = ctx.service!;
      const { fallback } = ctx.action!;
      const answer = typeof fallback === "string" ? (instance as Values)[fallback] : fallback;
      return (answer as FallbackFunction<Context>).call(instance, ctx, error!);
    });
  }
}
