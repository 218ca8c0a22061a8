import type { LRUCache } from "lru-cache";
import { integerRule } from "../core/settings";
import { keyMatcher } from "../core/wildcard";
import {
  type CacheEntry,
  Cacher,
  type CacherOptions,
  type EntryNotes,
  unlessEmpty,
} from "./cacher";
import { checkCacherOptions, lifetimeOf } from "./cacher-rules";
import { copyValue } from "./copy-value";

/** Options of the memory cacher. */
export interface MemoryCacherOptions extends CacherOptions {
  /** Entries to keep; the least recently used goes first. Default 10,000. */
  max?: number;
  /** A function that copies a value, in place of the built-in deep copy. Values are always copied. */
  clone?: boolean | ((value: never) => unknown);
}

interface Stored extends CacheEntry {
  /** Milliseconds since the epoch, or 0 for never. */
  readonly expires: number;
}

/** Keeps copies of results in this process. An expired entry goes when it is read or pushed out. */
export class MemoryCacher extends Cacher {
  readonly shared = false;
  private readonly entries: LRUCache<string, Stored>;
  private readonly copy: (value: unknown) => unknown;

  constructor(options: MemoryCacherOptions = {}) {
    checkCacherOptions(options, { max: integerRule(1, 10_000_000) });
    super(options);
    const clone = options.clone as ((value: unknown) => unknown) | boolean | undefined;
    this.copy =
      typeof clone === "function"
        ? (value): unknown => (value === undefined ? value : clone(value))
        : copyValue;
    const library = require("lru-cache") as { LRUCache: typeof LRUCache };
    this.entries = new library.LRUCache({ max: options.max ?? 10_000 });
  }

  init(): void {}

  async open(): Promise<void> {}

  /** Forgets everything, because a stopped node hears of no evictions. */
  async close(): Promise<void> {
    this.entries.clear();
  }

  lookup(key: string): CacheEntry | undefined {
    const stored = this.entries.get(key);
    if (stored === undefined) return undefined;
    if (stored.expires === 0 || stored.expires > Date.now()) {
      const value = this.copy(stored.value);
      return stored.notes === undefined ? { value } : { value, notes: copyValue(stored.notes) };
    }
    this.entries.delete(key);
    return undefined;
  }

  async set(key: string, value: unknown, ttl?: number, notes?: EntryNotes): Promise<void> {
    const lifetime = lifetimeOf(ttl ?? this.options.ttl);
    this.entries.set(key, {
      value: this.copy(value),
      notes: copyValue(unlessEmpty(notes)),
      expires: lifetime && Date.now() + lifetime,
    });
  }

  override async timeToLive(key: string): Promise<number | null> {
    const left = (this.entries.peek(key)?.expires ?? 0) - Date.now();
    return left > 0 ? left / 1000 : null;
  }

  override async getCacheKeys(): Promise<{ key: string }[]> {
    const now = Date.now();
    const live = [...this.entries].filter(([, { expires }]) => expires === 0 || expires > now);
    return live.map(([key]) => ({ key }));
  }

  protected async remove(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.entries.delete(key);
  }

  protected async removeMatching(patterns: readonly string[]): Promise<void> {
    const matchers = patterns.map(keyMatcher);
    const keys = [...this.entries.keys()];
    await this.remove(keys.filter((key) => matchers.some((matches) => matches(key))));
  }
}
