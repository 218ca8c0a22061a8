import type { CacheEntry, Cacher } from "../cachers/cacher";
import { copyValue } from "../cachers/copy-value";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { messageOf } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import type { CheckedError } from "../core/policies";
import { isRecord, isThenable } from "../core/records";
import type { CachePolicy } from "../core/schema";
import { isStream } from "../core/streams";
import { compileCacheKey, UnkeyableError } from "./cache-key";
import { PerDefinition } from "./per-definition";
import { type PolicySupport, standalone } from "./policy-support";
import { SharedRun } from "./shared-run";

const DEFAULT_MAX_PARAMS_LENGTH = 1024;

interface Plan {
  readonly policy: CachePolicy;
  readonly keyOf: (ctx: Context) => string;
  warned: boolean;
}

function policyOf({ cache }: Definition): CachePolicy {
  return isRecord(cache) ? cache : { enabled: cache === true };
}

/**
 * Answers from the cache, or runs the action and stores its result. Concurrent misses on one key
 * share one run, and every caller gets its own copy. `$cache: false` in headers or meta skips it.
 */
export class CacheInterceptor implements Interceptor {
  private readonly plans = new PerDefinition((definition) => this.plan(definition));
  /** The newest run of each key. */
  private readonly joinable = new Map<string, SharedRun>();
  private readonly running = new Set<SharedRun>();

  constructor(
    private readonly cacher: Cacher,
    private readonly support: PolicySupport = standalone(),
  ) {
    cacher.onEviction((evicted) => {
      for (const run of this.running) run.evicted ||= evicted(run.key);
    });
  }

  appliesTo(definition: Definition): boolean {
    return definition.kind === "action" && policyOf(definition).enabled !== false;
  }

  intercept(ctx: Context, next: Next): unknown {
    if (ctx.rawHeaders?.$cache === false || ctx.rawMeta?.$cache === false) return next(ctx);
    if (ctx.stream !== undefined) return next(ctx);
    const plan = this.plans.get(ctx.action!);
    const { enabled } = plan.policy;
    if (typeof enabled === "function" && !enabled.call(ctx.service!, ctx)) {
      return next(ctx);
    }
    let key: string;
    try {
      key = plan.keyOf(ctx);
    } catch (error) {
      if (!(error instanceof UnkeyableError)) throw error;
      this.warn(ctx, plan, `no key can be made from the input, because ${error.message}`);
      return next(ctx);
    }
    const run = this.joinable.size === 0 ? undefined : this.joinable.get(key);
    if (run !== undefined && !run.evicted && !run.orphaned) return this.follow(run, ctx, next);
    const found = this.cacher.lookup(key);
    if (found !== undefined && !isThenable(found)) return this.hit(ctx, found.value);
    return this.lead(new SharedRun(key), found, ctx, next);
  }

  private plan(definition: Definition): Plan {
    const policy = policyOf(definition);
    const { keygen } = policy;
    const maxLength =
      policy.maxParamsLength ?? this.cacher.options.maxParamsLength ?? DEFAULT_MAX_PARAMS_LENGTH;
    const keyOf = keygen
      ? (ctx: Context): string => {
          const key: unknown = keygen.call(ctx.service!, definition, policy, ctx);
          if (typeof key === "string") return key;
          throw new UnkeyableError("'keygen' did not return a string");
        }
      : compileCacheKey(definition.name, policy, maxLength);
    return { policy, keyOf, warned: false };
  }

  private hit(ctx: Context, value: unknown): unknown {
    ctx.cachedResult = true;
    this.support.observer?.cacheLookedUp(ctx.action!.name, true);
    return value;
  }

  private async lead(
    run: SharedRun,
    lookup: Promise<CacheEntry | undefined> | undefined,
    ctx: Context,
    next: Next,
  ): Promise<unknown> {
    const own = ctx.lifetime;
    const leave = run.join(own);
    this.running.add(run);
    ctx.lifetime = run.lifetime;
    try {
      run.result = this.compute(run, lookup, ctx, next);
      this.joinable.set(run.key, run);
      return await run.result;
    } finally {
      leave();
      run.lifetime.end();
      ctx.lifetime = own;
      this.running.delete(run);
      if (this.joinable.get(run.key) === run) this.joinable.delete(run.key);
    }
  }

  private async compute(
    run: SharedRun,
    lookup: Promise<CacheEntry | undefined> | undefined,
    ctx: Context,
    next: Next,
  ): Promise<unknown> {
    const entry = lookup && (await lookup);
    if (entry !== undefined) return this.hit(ctx, entry.value);
    this.support.observer?.cacheLookedUp(ctx.action!.name, false);
    if (run.lifetime.reason !== undefined) throw run.lifetime.reason;
    const result = await next(ctx);
    if (run.evicted || run.lifetime.reason !== undefined || isStream(result)) return result;
    const plan = this.plans.get(ctx.action!);
    try {
      await this.cacher.set(run.key, result, plan.policy.ttl ?? undefined);
    } catch (error) {
      this.warn(ctx, plan, messageOf(error));
    }
    return result;
  }

  private async follow(run: SharedRun, ctx: Context, next: Next): Promise<unknown> {
    const leave = run.join(ctx.lifetime);
    let result: unknown;
    try {
      result = await run.result;
    } catch (error) {
      // The run's nested calls were held to the first caller's deadline; this caller has its own.
      const { type } = (error ?? {}) as CheckedError;
      const outOfTime = type === "REQUEST_TIMEOUT" || type === "REQUEST_SKIPPED";
      if (!run.orphaned || !outOfTime || ctx.lifetime?.reason !== undefined) throw error;
      return this.intercept(ctx, next);
    } finally {
      leave();
    }
    try {
      if (!isStream(result)) return this.hit(ctx, copyValue(result));
    } catch {
      // A result that cannot be copied cannot be shared; the first caller has logged why.
    }
    return next(ctx);
  }

  private warn(ctx: Context, plan: Plan, reason: string): void {
    if (plan.warned) return;
    plan.warned = true;
    ctx.broker
      .getLogger("cacher")
      .warn(`A result of '${ctx.action!.name}' is not cached: ${reason}`);
  }
}
