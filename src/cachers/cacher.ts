import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../core/logger";
import { toList, type Values } from "../core/records";
import type { CachePolicy } from "../core/schema";
import { keyMatcher, type Matcher } from "../core/wildcard";
import { lockTtlOf } from "./cacher-rules";
import { KeyVariants } from "./key-variants";
import { DEFAULT_LOCK_TTL, isLocked, LocalLocks, lockDelay } from "./locks";

/** Options that every cacher takes. */
export interface CacherOptions {
  /** Seconds to keep an entry that has no `ttl` of its own. Default 0: until evicted. */
  ttl?: number | null;
  /** Put before every key in the store. */
  prefix?: string;
  /** Characters after which a key's values are cut and hashed. Default 1024. */
  maxParamsLength?: number | null;
  /** Builds the keys of the actions that have no `keygen` of their own. */
  keygen?: CachePolicy["keygen"];
  /** False takes every action's key on trust, as if each had `shared: true`. Default true. */
  checkKeys?: boolean;
  /** The lock of the actions that do not set their own. Default false. */
  lock?: CachePolicy["lock"];
  /** What `get` gives on a miss. Default null. */
  missingResponse?: unknown;
}

/** What a broker gives its cacher. */
export interface CacherHost {
  readonly namespace: string;
  readonly logger: Logger;
}

/** What a handler's run left besides its result. All of it is plain data, unless the handler set other. */
export interface EntryNotes {
  /** The meta that it set. */
  readonly meta?: Values;
  readonly responseHeaders?: Values;
  /** The values that it looked for in vain. A call that has one of them does not get the entry. */
  readonly absent?: readonly string[];
}

/** A found value, boxed so that a cached `null` or `undefined` differs from a miss. */
export interface CacheEntry {
  readonly value: unknown;
  /** A copy of the notes that were stored with it, unless they were empty. */
  readonly notes?: EntryNotes;
}

/** A store for action results. Extend it to add your own. */
export abstract class Cacher {
  /** The options that it was built with. */
  readonly options: Readonly<CacherOptions>;
  /** Whether all nodes see the same entries, so that one node's eviction serves them all. */
  abstract readonly shared: boolean;
  /** @internal */
  readonly variants = new KeyVariants();
  readonly #locks = new LocalLocks();
  private readonly evictionListeners = new Set<(evicted: Matcher) => void>();

  constructor(options: CacherOptions = {}) {
    this.options = options;
  }

  /** Called when the broker is created. It opens no connection. */
  abstract init(host: CacherHost): void;

  /** Called when the broker starts. It resolves promptly even if the store is down. */
  abstract open(): Promise<void>;

  /** Called when the broker stops; ends every connection and timer. */
  abstract close(): Promise<void>;

  /** The caller's own copy of an entry, or undefined on a miss or an outage. It never fails. */
  abstract lookup(key: string): CacheEntry | undefined | Promise<CacheEntry | undefined>;

  /**
   * Stores a copy of `value`, taken before this returns, for `ttl` seconds (default: the option).
   * It rejects only for a value that cannot be stored. An action's result comes with `notes`.
   */
  abstract set(key: string, value: unknown, ttl?: number, notes?: EntryNotes): Promise<void>;

  /** Deletes these keys from the store. */
  protected abstract remove(keys: readonly string[]): Promise<void>;

  /** Deletes the keys that match any of these patterns from the store. */
  protected abstract removeMatching(patterns: readonly string[]): Promise<void>;

  /** The cached value, or else null or the option `missingResponse`. */
  async get<T = unknown>(key: string): Promise<T | null> {
    const entry = await this.lookup(key);
    if (entry !== undefined) return entry.value as T;
    return "missingResponse" in this.options ? (this.options.missingResponse as T) : null;
  }

  /** Seconds until an entry expires; null if it never does, is not there, or the store cannot say. */
  async timeToLive(_key: string): Promise<number | null> {
    return null;
  }

  /** What `get` and `timeToLive` give. */
  async getWithTTL<T = unknown>(key: string): Promise<{ data: T | null; ttl: number | null }> {
    const [data, ttl] = await Promise.all([this.get<T>(key), this.timeToLive(key)]);
    return { data, ttl };
  }

  /** The keys of all entries; null if the store cannot list them. */
  async getCacheKeys(): Promise<{ key: string }[] | null> {
    return null;
  }

  /**
   * Locks a key for at most `ttl` milliseconds (default 15,000), and resolves with the function that
   * unlocks it. If it is locked, this rejects with an error of the type `CACHE_LOCKED`. The lock is
   * this process's alone, unless a subclass overrides this.
   */
  async tryLock(key: string, ttl?: number): Promise<() => Promise<void>> {
    return this.#locks.take(key, lockTtlOf(ttl));
  }

  /** Like `tryLock`, but waits for the lock: for `ttl`, and at least 15 seconds. */
  async lock(key: string, ttl?: number): Promise<() => Promise<void>> {
    const start = performance.now();
    for (;;) {
      try {
        return await this.tryLock(key, ttl);
      } catch (error) {
        const waited = performance.now() - start;
        if (!isLocked(error) || waited > Math.max(ttl ?? 0, DEFAULT_LOCK_TTL)) throw error;
        await sleep(lockDelay(waited));
      }
    }
  }

  /** Deletes one key or several. */
  async del(keys: string | readonly string[]): Promise<void> {
    const list = toList(keys);
    await this.drop(list, this.variants.of(list));
  }

  /** Deletes the keys that match; `*` and `**` stand for any characters. Default: every key. */
  async clean(patterns: string | readonly string[] = "**"): Promise<void> {
    const list = toList(patterns);
    const keys = list.filter((pattern) => !pattern.includes("*"));
    const wild = list.filter((pattern) => pattern.includes("*"));
    await this.drop(keys, [...wild, ...this.variants.of(list)]);
  }

  /** Takes note that another node cleaned these patterns. */
  async cleanedElsewhere(patterns: readonly string[]): Promise<void> {
    if (!this.shared) return this.clean(patterns);
    this.announce([], patterns);
    // Only a node that has the action knows that its keys have variants.
    await this.drop([], this.variants.of(patterns));
  }

  /** Hears of each eviction before it happens, so that a result still being computed is not stored. */
  onEviction(listener: (evicted: Matcher) => void): void {
    this.evictionListeners.add(listener);
  }

  private async drop(keys: readonly string[], patterns: readonly string[]): Promise<void> {
    this.announce(keys, patterns);
    await Promise.all([
      keys.length > 0 && this.remove(keys),
      patterns.length > 0 && this.removeMatching(patterns),
    ]);
  }

  private announce(keys: readonly string[], patterns: readonly string[]): void {
    const exact = new Set(keys);
    const matchers = patterns.map(keyMatcher);
    const evicted: Matcher = (key) => exact.has(key) || matchers.some((matches) => matches(key));
    for (const listener of this.evictionListeners) listener(evicted);
  }
}

/** The notes, unless there is nothing in them. */
export function unlessEmpty(notes: EntryNotes | undefined): EntryNotes | undefined {
  return notes && Object.keys(notes).length > 0 ? notes : undefined;
}
