/** Keys and patterns to remember; past either limit, everything is evicted instead. */
const MAX_KEYS = 10_000;
const MAX_PATTERNS = 100;

/** What to delete from the store. */
export interface Evictions {
  readonly keys: readonly string[];
  readonly patterns: readonly string[];
}

/** The evictions that could not reach the store, kept until they can. */
export class MissedEvictions {
  private readonly keys = new Set<string>();
  private readonly patterns = new Set<string>();

  get isEmpty(): boolean {
    return this.keys.size === 0 && this.patterns.size === 0;
  }

  add({ keys, patterns }: Evictions): void {
    for (const key of keys) this.keys.add(key);
    for (const pattern of patterns) this.patterns.add(pattern);
    if (this.keys.size > MAX_KEYS || this.patterns.size > MAX_PATTERNS || this.patterns.has("**")) {
      this.take();
      this.patterns.add("**");
    }
  }

  /** Hands them over and forgets them. */
  take(): Evictions {
    const taken = { keys: [...this.keys], patterns: [...this.patterns] };
    this.keys.clear();
    this.patterns.clear();
    return taken;
  }
}
