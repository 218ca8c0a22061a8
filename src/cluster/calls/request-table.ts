/** Entries added before the map is renewed, at the least. */
const RENEW_AFTER = 2048;

/**
 * Open requests by ID, oldest first. V8 links each outgrown table of a Map to its successor, so once
 * one is in the old generation, every later entry is kept alive and promoted. A new Map ends that chain.
 */
export class RequestTable<T> {
  private entries = new Map<string, T>();
  private added = 0;

  get size(): number {
    return this.entries.size;
  }

  get(id: string): T | undefined {
    return this.entries.get(id);
  }

  has(id: string): boolean {
    return this.entries.has(id);
  }

  set(id: string, entry: T): void {
    if (++this.added > RENEW_AFTER + 8 * this.entries.size) {
      this.added = 0;
      this.entries = new Map(this.entries);
    }
    this.entries.set(id, entry);
  }

  delete(id: string): boolean {
    return this.entries.delete(id);
  }

  /** It may still give an entry that was deleted while iterating. */
  values(): Iterable<T> {
    return this.entries.values();
  }
}
