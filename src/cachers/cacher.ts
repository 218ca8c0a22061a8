import type { Logger } from "../core/logger";
import { toList } from "../core/records";
import { keyMatcher, type Matcher } from "../core/wildcard";

/** Options that every cacher takes. */
export interface CacherOptions {
  /** Seconds to keep an entry that has no `ttl` of its own. Default 0: until evicted. */
  ttl?: number | null;
  /** Put before every key in the store. */
  prefix?: string;
  /** Characters after which a key's values are cut and hashed. Default 1024. */
  maxParamsLength?: number | null;
}

/** What a broker gives its cacher. */
export interface CacherHost {
  readonly namespace: string;
  readonly logger: Logger;
}

/** A found value, boxed so that a cached `null` or `undefined` differs from a miss. */
export interface CacheEntry {
  readonly value: unknown;
}

/** A store for action results. Extend it to add your own. */
export abstract class Cacher {
  /** The options that it was built with. */
  readonly options: Readonly<CacherOptions>;
  /** Whether all nodes see the same entries, so that one node's eviction serves them all. */
  abstract readonly shared: boolean;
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
   * It rejects only for a value that cannot be stored.
   */
  abstract set(key: string, value: unknown, ttl?: number): Promise<void>;

  /** Deletes these keys from the store. */
  protected abstract remove(keys: readonly string[]): Promise<void>;

  /** Deletes the keys that match any of these patterns from the store. */
  protected abstract removeMatching(patterns: readonly string[]): Promise<void>;

  /** The cached value, or null. */
  async get<T = unknown>(key: string): Promise<T | null> {
    const entry = await this.lookup(key);
    return entry === undefined ? null : (entry.value as T);
  }

  /** Deletes one key or several. */
  async del(keys: string | readonly string[]): Promise<void> {
    const list = toList(keys);
    const set = new Set(list);
    this.announce((key) => set.has(key));
    await this.remove(list);
  }

  /** Deletes the keys that match; `*` and `**` stand for any characters. Default: every key. */
  async clean(patterns: string | readonly string[] = "**"): Promise<void> {
    const list = toList(patterns);
    this.announceCleaning(list);
    await this.removeMatching(list);
  }

  /** Takes note that another node cleaned these patterns. */
  async cleanedElsewhere(patterns: readonly string[]): Promise<void> {
    if (this.shared) this.announceCleaning(patterns);
    else await this.clean(patterns);
  }

  /** Hears of each eviction before it happens, so that a result still being computed is not stored. */
  onEviction(listener: (evicted: Matcher) => void): void {
    this.evictionListeners.add(listener);
  }

  private announceCleaning(patterns: readonly string[]): void {
    const matchers = patterns.map(keyMatcher);
    this.announce((key) => matchers.some((matches) => matches(key)));
  }

  private announce(evicted: Matcher): void {
    for (const listener of this.evictionListeners) listener(evicted);
  }
}
