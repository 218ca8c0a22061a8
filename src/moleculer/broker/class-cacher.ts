import { type CacheEntry, Cacher as EngineCacher, type EntryNotes } from "../../cachers/cacher";
import { Warnings } from "../../core/warnings";
import type { Cacher } from "../cachers/cacher";
import { MemoryCacher } from "../cachers/memory-cachers";

/** Lets `@Cache` and `@CacheEvict` use the mode's cacher, which the broker opens and closes. */
export class ClassCacher extends EngineCacher {
  readonly shared: boolean;
  private warnings: Warnings | undefined;

  constructor(private readonly store: Cacher) {
    super({ ttl: store.opts.ttl });
    this.shared = !(store instanceof MemoryCacher);
  }

  init(): void {}

  async open(): Promise<void> {}

  async close(): Promise<void> {}

  async lookup(key: string): Promise<CacheEntry | undefined> {
    const { store } = this;
    const missing: unknown = store.opts.missingResponse;
    if (store.connected === false) return undefined;
    const value: unknown = await store.get(key).catch(() => missing);
    return value === missing ? undefined : { value };
  }

  async set(key: string, value: unknown, ttl?: number, notes?: EntryNotes): Promise<void> {
    // The store holds bare results, so it cannot say that one suits only some callers.
    if (notes?.absent !== undefined) {
      const message = `A result is not cached, since its handler reads ${notes.absent.join(", ")}. List that in 'vary' of @Cache.`;
      return (this.warnings ??= new Warnings(this.store.logger)).warn("absent", message);
    }
    if (this.store.connected !== false) await this.store.set(key, value, ttl);
  }

  protected async remove(keys: readonly string[]): Promise<void> {
    await this.store.del([...keys]);
  }

  protected async removeMatching(patterns: readonly string[]): Promise<void> {
    await this.store.clean(patterns.map((pattern) => pattern.replace(/\*+/g, "**")));
  }
}
