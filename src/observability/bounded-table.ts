/** The name under which everything past a table's limit is counted. */
const OTHER = "(other)";

const MAX_NAME_LENGTH = 200;

/** One entry for each of the first `limit` names, and a shared one for all the rest. */
export class BoundedTable<T> {
  private readonly entries = new Map<string, T>();

  constructor(
    private readonly limit: number,
    private readonly create: (name: string) => T,
  ) {}

  /** The entry of `name`, made on first use. */
  get(name: string): T {
    const known = this.entries.get(name);
    if (known !== undefined) return known;
    const isRefused = this.entries.size >= this.limit || name.length > MAX_NAME_LENGTH;
    if (isRefused && name !== OTHER) return this.get(OTHER);
    const entry = this.create(name);
    this.entries.set(name, entry);
    return entry;
  }

  [Symbol.iterator](): IterableIterator<[string, T]> {
    return this.entries.entries();
  }
}
