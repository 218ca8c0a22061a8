import { decodeRecord, encodeRecord } from "./format";
import { digest } from "./names";
import type { EventStore } from "./store";

/** A small value that all nodes share, and change without overwriting each other. */
export class SharedRecord<T extends object> {
  private readonly name: string;

  constructor(
    private readonly store: Pick<EventStore, "read" | "swap">,
    kind: "schedule" | "dropped" | "retention",
    name = "",
  ) {
    this.name = `${kind}-${digest(name)}`;
  }

  async read(): Promise<T | undefined> {
    const stored = await this.store.read(this.name);
    return stored && decodeRecord<T>(stored.value);
  }

  /**
   * Writes what `change` makes of the value, and asks it again if another node wrote first.
   * Resolves false, with nothing written, once `change` gives undefined.
   */
  async update(change: (value: T | undefined) => T | undefined): Promise<boolean> {
    const { store, name } = this;
    for (;;) {
      const stored = await store.read(name);
      const value = change(stored && decodeRecord<T>(stored.value));
      if (value === undefined) return false;
      if (await store.swap(name, stored?.revision, encodeRecord(value))) return true;
    }
  }
}
