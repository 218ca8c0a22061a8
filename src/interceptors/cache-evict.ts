import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";

/** Evicts the action's `cacheEvict` patterns after its handler succeeds, before the caller is answered. */
export class CacheEvictInterceptor implements Interceptor {
  appliesTo({ kind, cacheEvict }: Definition): boolean {
    return kind === "action" && Array.isArray(cacheEvict) && cacheEvict.length > 0;
  }

  async intercept(ctx: Context, next: Next): Promise<unknown> {
    const result = await next(ctx);
    await ctx.broker.evict(ctx.action!.cacheEvict as string[]);
    return result;
  }
}
