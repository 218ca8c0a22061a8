/** Entries indexed before the map is renewed, at the least. */
const RENEW_AFTER = 2048;

/** What a table holds. The fields other than `id` are the table's own. */
export interface Entry<T> {
  readonly id: string;
  place: "out" | "listed" | "indexed";
  older: T | undefined;
  newer: T | undefined;
}

/**
 * Open requests, oldest first. Most are answered in order and never looked up, and hashing their IDs
 * would cost a tenth of a call. So they stand in a list, and are indexed only once a lookup needs it.
 */
export class RequestTable<T extends Entry<T>> {
  size = 0;
  private oldest: T | undefined = undefined;
  private newest: T | undefined = undefined;
  private index = new Map<string, T>();
  private indexed = 0;
  private walks = 0;

  get(id: string): T | undefined {
    if (this.oldest?.id === id) return this.oldest;
    for (let entry = this.newest; entry?.place === "listed"; entry = entry.older) {
      // V8 links each outgrown table of a Map to its successor, so once one is in the old generation,
      // every later entry is kept alive and promoted. A new Map ends that chain.
      if (++this.indexed > RENEW_AFTER + 8 * this.index.size) {
        this.indexed = 0;
        this.index = new Map(this.index);
      }
      entry.place = "indexed";
      this.index.set(entry.id, entry);
    }
    return this.index.get(id);
  }

  add(entry: T): void {
    const { newest } = this;
    entry.place = "listed";
    entry.older = newest;
    if (newest === undefined) this.oldest = entry;
    else newest.newer = entry;
    this.newest = entry;
    this.size++;
  }

  /** Returns whether it was in the table. */
  delete(entry: T): boolean {
    const { place, older, newer } = entry;
    if (place === "out") return false;
    if (place === "indexed") this.index.delete(entry.id);
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    entry.place = "out";
    entry.older = undefined;
    // A walk may stand on it. Otherwise it must not keep the later entries alive.
    if (this.walks === 0) entry.newer = undefined;
    this.size--;
    return true;
  }

  /** Entries may be deleted on the way. */
  *values(): Iterable<T> {
    this.walks++;
    try {
      for (let entry = this.oldest; entry !== undefined; entry = entry.newer) {
        if (entry.place !== "out") yield entry;
      }
    } finally {
      this.walks--;
    }
  }
}
