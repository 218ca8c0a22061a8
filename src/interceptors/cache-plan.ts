import type { Cacher, EntryNotes } from "../cachers/cacher";
import type { Context } from "../core/context";
import type { ActionDefinition, Definition } from "../core/definitions";
import { isRecord } from "../core/records";
import type { CachePolicy } from "../core/schema";
import { Coverage } from "./cache-coverage";
import { compileCacheKey, UnkeyableError } from "./cache-key";
import { lockOf, type LockSettings } from "./cache-lock";
import { describeMistake, findDeclaredMistake, findMiscasedKey, unkeyed } from "./cache-mistakes";
import { bringsAny, Watch } from "./cache-watch";

const DEFAULT_MAX_PARAMS_LENGTH = 1024;

/** An action's `cache` field as an object. */
export function policyOf({ cache }: Definition): CachePolicy {
  return isRecord(cache) ? cache : { enabled: cache === true };
}

/** How one action is cached, and whether its key has been found to lack something. */
export class CachePlan {
  readonly policy: CachePolicy;
  readonly coverage: Coverage;
  readonly lock: LockSettings | undefined;
  /** May throw `UnkeyableError`. */
  readonly keyOf: (ctx: Context) => string;
  /** The message about the key's mistake. Once there is one, the action is no longer cached. */
  mistake: string | undefined;
  private hasWarned = false;

  constructor(
    readonly action: ActionDefinition,
    cacher: Cacher,
  ) {
    const { options } = cacher;
    const own = policyOf(action);
    const policy = (this.policy = {
      ...own,
      keygen: own.keygen ?? options.keygen,
      shared: options.checkKeys === false || own.shared,
    });
    const { keygen, keys, vary } = policy;
    this.lock = lockOf(own.lock, options.lock);
    this.coverage = new Coverage(action, policy);
    if (keygen) {
      this.keyOf = (ctx) => {
        const key: unknown = keygen.call(ctx.service!, action, own, ctx);
        if (typeof key === "string") return key;
        throw new UnkeyableError("'keygen' did not return a string");
      };
    } else {
      const maxLength = own.maxParamsLength ?? options.maxParamsLength ?? DEFAULT_MAX_PARAMS_LENGTH;
      this.keyOf = compileCacheKey(action.name, policy, maxLength);
      if (keys && vary?.some((key) => !keys.includes(key))) {
        cacher.variants.declare(action.name, keys.length);
      }
    }
    this.refuse(findDeclaredMistake(action, policy, this.coverage));
  }

  /** Stops caching the action, if there is a `problem`. */
  refuse(problem: string | undefined): void {
    if (problem !== undefined) this.mistake ??= describeMistake(this.action, problem);
  }

  /** Stops caching the action if its key lacks something that the watched run read. */
  review(ctx: Context, watch: Watch): void {
    const { policy, coverage } = this;
    this.refuse(findMiscasedKey(ctx.params, policy, coverage));
    if (policy.keygen && watch.read.size + watch.absent.size > 0) this.watchKeygen(ctx);
    const name = [...watch.read].find((each) => !coverage.covers(each));
    if (name === undefined) return;
    const how = watch.passedOn && name.startsWith("#") ? "passes on to a nested call" : "reads";
    this.refuse(unkeyed(how, name, policy));
  }

  /** Whether the run that left these notes would have answered this call alike. */
  fits(ctx: Context, notes: EntryNotes | undefined): boolean {
    return notes?.absent === undefined || !bringsAny(ctx, notes.absent, this.coverage);
  }

  /** Logs why a result is not cached, the first time. */
  warn(ctx: Context, reason: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    const logger = ctx.broker.getLogger("cacher");
    logger.warn(`A result of '${this.action.name}' is not cached: ${reason}`);
  }

  private watchKeygen(ctx: Context): void {
    const watch = new Watch(ctx, this.coverage);
    try {
      this.keyOf(ctx);
    } catch {
      // The handler has changed the context since the key was made.
    } finally {
      watch.end();
    }
    for (const name of [...watch.read, ...watch.absent]) this.coverage.add(name);
  }
}
