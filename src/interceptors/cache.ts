import type { CacheEntry, Cacher, EntryNotes } from "../cachers/cacher";
import { copyValue } from "../cachers/copy-value";
import type { Unlock } from "../cachers/locks";
import type { Context } from "../core/context";
import type { ActionDefinition, Definition } from "../core/definitions";
import { messageOf } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import type { Mistakes } from "../core/mistakes";
import type { CheckedError } from "../core/policies";
import { isThenable, mergeInto } from "../core/records";
import { isStreamable } from "../core/streams";
import { UnkeyableError } from "./cache-key";
import { awaitTurn } from "./cache-lock";
import { CachePlan, policyOf } from "./cache-plan";
import { Watch } from "./cache-watch";
import { PerDefinition } from "./per-definition";
import { type PolicySupport, standalone } from "./policy-support";
import { SharedRun } from "./shared-run";

/** Keys from `keygen` whose action is remembered, to notice when two actions make the same one. */
const MAX_OWNERS = 1000;

/**
 * Answers from the cache, or runs the action and stores its result. Concurrent misses on one key
 * share one run, and every caller gets its own copy. `$cache: false` in headers or meta skips it.
 * An action whose key cannot tell its callers apart runs uncached, or fails in a strict broker.
 */
export class CacheInterceptor implements Interceptor {
  private readonly plans = new PerDefinition(
    (action) => new CachePlan(action as ActionDefinition, this.cacher),
  );
  /** The newest run of each key. */
  private readonly joinable = new Map<string, SharedRun>();
  private readonly running = new Set<SharedRun>();
  /** The keys that are being checked for staleness, or refreshed. */
  private readonly refreshing = new Set<string>();
  private readonly owners = new Map<string, string>();

  constructor(
    private readonly cacher: Cacher,
    private readonly support: PolicySupport = standalone(),
  ) {
    cacher.onEviction((evicted) => {
      for (const run of this.running) run.evicted ||= evicted(run.key);
    });
  }

  /** In a strict broker, throws for a mistake in the action's cache key. */
  appliesTo(definition: Definition): boolean {
    if (definition.kind !== "action" || policyOf(definition).enabled === false) return false;
    const { mistake } = this.plans.get(definition);
    const service = definition.service as { broker?: { mistakes: Mistakes } } | undefined;
    if (mistake !== undefined) service?.broker?.mistakes.report(mistake);
    return true;
  }

  intercept(ctx: Context, next: Next): unknown {
    if (ctx.rawHeaders?.$cache === false || ctx.rawMeta?.$cache === false) return next(ctx);
    if (ctx.stream !== undefined) return next(ctx);
    const plan = this.plans.get(ctx.action!);
    const { enabled, keygen } = plan.policy;
    if (typeof enabled === "function" && !enabled.call(ctx.service!, ctx)) return next(ctx);
    if (this.isMistaken(plan, ctx)) return next(ctx);
    let key: string;
    try {
      key = plan.keyOf(ctx);
    } catch (error) {
      if (!(error instanceof UnkeyableError)) throw error;
      plan.warn(ctx, `no key can be made from the input, because ${error.message}`);
      return next(ctx);
    }
    if (keygen) {
      this.claim(key, plan);
      if (this.isMistaken(plan, ctx)) return next(ctx);
    }
    const run = this.joinable.size === 0 ? undefined : this.joinable.get(key);
    if (run !== undefined && !run.evicted && !run.orphaned) return this.follow(run, ctx, next);
    const found = this.cacher.lookup(key);
    if (isThenable(found)) return this.lead(new SharedRun(key), found, ctx, next);
    if (found === undefined || !plan.fits(ctx, found.notes)) {
      return this.lead(new SharedRun(key), undefined, ctx, next);
    }
    if (plan.lock?.staleTime) void this.refresh(key, found, ctx.copy(), next);
    return this.hit(ctx, found);
  }

  private isMistaken({ mistake }: CachePlan, ctx: Context): boolean {
    if (mistake !== undefined) ctx.broker.mistakes.report(mistake);
    return mistake !== undefined;
  }

  private claim(key: string, plan: CachePlan): void {
    const { name } = plan.action;
    if (plan.coverage.isTotal || key.startsWith(name)) return;
    const owner = this.owners.get(key);
    if (owner === undefined) {
      if (this.owners.size === MAX_OWNERS) this.owners.clear();
      this.owners.set(key, name);
    } else if (owner !== name) {
      plan.refuse(
        `its 'keygen' made a key that '${owner}' uses too. Start the key with the action's name, or set shared: true if the two give the same answers.`,
      );
    }
  }

  private hit(ctx: Context, { value, notes }: CacheEntry): unknown {
    if (notes?.meta) mergeInto(ctx.meta, notes.meta);
    if (notes?.responseHeaders) mergeInto(ctx.responseHeaders, notes.responseHeaders);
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
    const plan = this.plans.get(ctx.action!);
    const { lock } = plan;
    let entry = lookup && (await lookup);
    let unlock: Unlock | undefined;
    if (entry === undefined && lock && this.cacher.shared) {
      ({ entry, unlock } = await awaitTurn(this.cacher, run.key, lock, run.lifetime));
    }
    try {
      if (entry !== undefined && plan.fits(ctx, entry.notes)) {
        run.notes = entry.notes;
        if (lock?.staleTime) void this.refresh(run.key, entry, ctx.copy(), next);
        return this.hit(ctx, entry);
      }
      this.support.observer?.cacheLookedUp(ctx.action!.name, false);
      if (run.lifetime.reason !== undefined) throw run.lifetime.reason;
      const result = await this.runWatched(run, plan, ctx, next);
      await this.store(run, plan, ctx, result);
      return result;
    } finally {
      unlock?.().catch(() => {});
    }
  }

  private async store(
    run: SharedRun,
    plan: CachePlan,
    ctx: Context,
    result: unknown,
  ): Promise<void> {
    if (this.isMistaken(plan, ctx) || run.isPrivate) return;
    if (run.evicted || run.lifetime.reason !== undefined || isStreamable(result)) return;
    try {
      await this.cacher.set(run.key, result, plan.policy.ttl ?? undefined, run.notes);
    } catch (error) {
      plan.warn(ctx, messageOf(error));
    }
  }

  /** Computes an entry anew if it is about to expire, unless another node does. No caller waits for it. */
  private async refresh(
    key: string,
    { notes }: CacheEntry,
    ctx: Context,
    next: Next,
  ): Promise<void> {
    if (this.refreshing.has(key)) return;
    const plan = this.plans.get(ctx.action!);
    const { ttl, staleTime } = plan.lock!;
    const isStale = async (): Promise<boolean> =>
      ((await this.cacher.timeToLive(key)) ?? Infinity) < staleTime;
    const run = new SharedRun(key);
    ctx.lifetime = run.lifetime;
    run.join(undefined);
    ctx.locals = { ...ctx.original!.locals };
    let unlock: Unlock | undefined;
    this.refreshing.add(key);
    this.running.add(run);
    try {
      if (!(await isStale())) return;
      unlock = await this.cacher.tryLock(key, ttl).catch(() => undefined);
      if (!unlock || !(await isStale())) return;
      const result = await this.runWatched(run, plan, ctx, next);
      // An injected client continues the caller's own context, so its calls are not seen this time.
      const absent = [...new Set([...(notes?.absent ?? []), ...(run.notes?.absent ?? [])])];
      if (absent.length > 0) run.notes = { ...run.notes, absent };
      await this.store(run, plan, ctx, result);
    } catch (error) {
      const problem = `An entry of '${plan.action.name}' could not be refreshed: ${messageOf(error)}`;
      ctx.broker.mistakes.warnOnce(problem, `refresh ${plan.action.name}`);
    } finally {
      this.refreshing.delete(key);
      this.running.delete(run);
      unlock?.().catch(() => {});
    }
  }

  private async runWatched(
    run: SharedRun,
    plan: CachePlan,
    ctx: Context,
    next: Next,
  ): Promise<unknown> {
    const watch = new Watch(ctx, plan.coverage);
    try {
      const result = await next(ctx);
      // A result that holds `ctx.meta` itself reads it only when it is copied.
      if (watch.hasUncovered) tryCopy({ value: result });
      return result;
    } finally {
      run.notes = watch.end();
      // Answering a caller that gave up reads its meta too, which is no mistake of the handler's.
      if (run.orphaned) run.isPrivate = watch.read.size > 0;
      else plan.review(ctx, watch);
    }
  }

  private async follow(run: SharedRun, ctx: Context, next: Next): Promise<unknown> {
    const plan = this.plans.get(ctx.action!);
    const isForOthers = (notes: EntryNotes | undefined): boolean =>
      run.isPrivate || plan.mistake !== undefined || !plan.fits(ctx, notes);
    const leave = run.join(ctx.lifetime);
    let value: unknown;
    try {
      value = await run.result;
    } catch (error) {
      // The run's nested calls were held to the first caller's deadline; this caller has its own.
      const { type } = (error ?? {}) as CheckedError;
      const outOfTime = run.orphaned && (type === "REQUEST_TIMEOUT" || type === "REQUEST_SKIPPED");
      if (ctx.lifetime?.reason !== undefined || !(outOfTime || isForOthers(run.notes))) throw error;
      return this.intercept(ctx, next);
    } finally {
      leave();
    }
    if (isForOthers(run.notes)) return this.intercept(ctx, next);
    const entry = isStreamable(value) ? undefined : tryCopy({ value, notes: run.notes });
    return entry === undefined ? next(ctx) : this.hit(ctx, entry);
  }
}

/** A result that cannot be copied cannot be shared; storing it logs why. */
function tryCopy(entry: CacheEntry): CacheEntry | undefined {
  try {
    return copyValue(entry);
  } catch {
    return undefined;
  }
}
