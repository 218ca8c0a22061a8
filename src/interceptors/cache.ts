import type { CacheEntry, Cacher, EntryNotes } from "../cachers/cacher";
import { copyValue } from "../cachers/copy-value";
import type { Context } from "../core/context";
import type { ActionDefinition, Definition } from "../core/definitions";
import { messageOf } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import type { Mistakes } from "../core/mistakes";
import type { CheckedError } from "../core/policies";
import { isThenable, mergeInto } from "../core/records";
import { isStreamable } from "../core/streams";
import { UnkeyableError } from "./cache-key";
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
    if (found !== undefined && plan.fits(ctx, found.notes)) return this.hit(ctx, found);
    return this.lead(new SharedRun(key), undefined, ctx, next);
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
    const entry = lookup && (await lookup);
    if (entry !== undefined && plan.fits(ctx, entry.notes)) {
      run.notes = entry.notes;
      return this.hit(ctx, entry);
    }
    this.support.observer?.cacheLookedUp(ctx.action!.name, false);
    if (run.lifetime.reason !== undefined) throw run.lifetime.reason;
    const result = await this.runWatched(run, plan, ctx, next);
    if (this.isMistaken(plan, ctx) || run.isPrivate) return result;
    if (run.evicted || run.lifetime.reason !== undefined || isStreamable(result)) return result;
    try {
      await this.cacher.set(run.key, result, plan.policy.ttl ?? undefined, run.notes);
    } catch (error) {
      plan.warn(ctx, messageOf(error));
    }
    return result;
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
    const entry = tryCopy({ value, notes: run.notes });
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
