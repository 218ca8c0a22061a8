const QUOTED = /"(?:[^"\\]|\\.)*"/g;
const HASHED = /#[\w-]{43}$/;

/**
 * Knows the actions that have `vary` beside `keys`. Their entries are named `posts.get:5|"acme"`,
 * and evicting `posts.get:5` must reach every one of them.
 */
export class KeyVariants {
  /** The number of an action's `keys`, by the start of its entries' names. */
  private readonly counts = new Map<string, number>();

  declare(action: string, keys: number): void {
    this.counts.set(`${action}:`, Math.max(1, keys));
  }

  /** The patterns for the variants of these keys or patterns. */
  of(evicted: readonly string[]): string[] {
    if (this.counts.size === 0) return [];
    return evicted.filter((key) => this.mayHaveVariants(key)).map((key) => `${key}|*`);
  }

  private mayHaveVariants(key: string): boolean {
    if (key.endsWith("*")) return false;
    const star = key.indexOf("*");
    for (const [start, count] of this.counts) {
      if (star !== -1 && (start.startsWith(key.slice(0, star)) || key.startsWith(start)))
        return true;
      if (!key.startsWith(start)) continue;
      const values = key.slice(start.length).replace(QUOTED, "").split("|");
      if (values.length <= count || HASHED.test(key)) return true;
    }
    return false;
  }
}
