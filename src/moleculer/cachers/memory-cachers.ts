import cloneDeep from "lodash/cloneDeep";
import { toList } from "../../core/records";
import type { Broker } from "../common/forward";
import { match } from "../common/helpers";
import type { Loose } from "../common/loose";
import { Cacher, type CacherOptions, measured, type Unlock } from "./cacher";

/** Milliseconds between sweeps for expired entries. */
const SWEEP_INTERVAL = 30_000;

/** Options of the cachers that keep entries in this process. */
export interface MemoryCacherOptions extends CacherOptions {
  /** Stores and hands out copies: true for deep ones, or a function. Default: the value itself. */
  clone?: boolean | ((value: Loose) => Loose);
  /** Entries, past which the oldest goes. Default 1000 for `MemoryLRU`, a million for `Memory`. */
  max?: number;
}

interface Entry {
  data: unknown;
  /** Milliseconds since the epoch; null for never. */
  expire: number | null;
  /** Milliseconds. */
  lifetime: number;
}

/** Keeps entries in this process. */
export class MemoryCacher extends Cacher<MemoryCacherOptions> {
  /** Oldest first. */
  cache = new Map<string, Entry>();
  clone: ((value: Loose) => Loose) | undefined;
  protected capacity = 1_000_000;
  private timer: NodeJS.Timeout | undefined;
  /** For each lock that is taken, those who wait for it. */
  private readonly locks = new Map<string, (() => void)[]>();

  constructor(opts?: MemoryCacherOptions) {
    super(opts);
    const { clone } = this.opts;
    this.clone = clone === true ? cloneDeep : clone || undefined;
  }

  override init(broker: Broker): void {
    super.init(broker);
    this.connected = true;
    // The events that clean the cache may have been missed.
    broker.localBus.on("$transporter.connected", () => void this.clean());
  }

  override close(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    return Promise.resolve();
  }

  override get(key: string): Promise<Loose> {
    const done = measured(this, "get");
    if (this.cache.has(key)) this.metrics.increment("moleculer.cacher.found.total");
    const value = this.valueOfEntry(this.find(key));
    done();
    return this.broker.Promise.resolve(value);
  }

  override getWithTTL(key: string): Promise<{ data: Loose; ttl: number | null }> {
    const entry = this.find(key);
    const ttl = entry?.expire ? (entry.expire - Date.now()) / 1000 : null;
    return this.broker.Promise.resolve({ data: this.valueOfEntry(entry), ttl });
  }

  override set(key: string, value: Loose, ttl?: number | null): Promise<Loose> {
    const done = measured(this, "set");
    const { cache } = this;
    const data: unknown = this.clone ? this.clone(value) : value;
    const lifetime = (ttl ?? this.opts.ttl ?? 0) * 1000;
    cache.delete(key);
    cache.set(key, { data, expire: lifetime ? Date.now() + lifetime : null, lifetime });
    if (cache.size > (this.opts.max || this.capacity)) cache.delete(cache.keys().next().value!);
    if (lifetime) this.timer ??= setInterval(() => this.checkTTL(), SWEEP_INTERVAL).unref();
    done();
    return this.broker.Promise.resolve(data);
  }

  override del(keys: string | string[]): Promise<void> {
    const done = measured(this, "del");
    for (const key of toList(keys)) this.cache.delete(key);
    done();
    return this.broker.Promise.resolve();
  }

  override clean(patterns: string | string[] = "**"): Promise<void> {
    const done = measured(this, "clean");
    const all = toList(patterns);
    for (const key of this.cache.keys()) {
      if (all.some((pattern) => match(key, pattern))) this.cache.delete(key);
    }
    done();
    return this.broker.Promise.resolve();
  }

  override async lock(key: string, _ttl?: number): Promise<Unlock> {
    const waiting = this.locks.get(key);
    if (waiting === undefined) this.locks.set(key, []);
    else await new Promise<void>((resolve) => waiting.push(resolve));
    return async () => {
      const next = this.locks.get(key)?.shift();
      if (next === undefined) this.locks.delete(key);
      else next();
    };
  }

  override tryLock(key: string, _ttl?: number): Promise<Unlock> {
    return this.locks.has(key) ? Promise.reject(new Error("Locked.")) : this.lock(key);
  }

  override getCacheKeys(): Promise<Loose[]> {
    return Promise.resolve(
      [...this.cache].map(([key, { expire }]) => ({ key, expiresAt: expire })),
    );
  }

  /** Drops the entries that have expired. */
  checkTTL(): void {
    for (const [key, entry] of this.cache) this.dropIfExpired(key, entry);
  }

  protected find(key: string): Entry | undefined {
    const entry = this.cache.get(key);
    return entry === undefined || this.dropIfExpired(key, entry) ? undefined : entry;
  }

  private dropIfExpired(key: string, { expire }: Entry): boolean {
    if (expire === null || expire >= Date.now()) return false;
    this.metrics.increment("moleculer.cacher.expired.total");
    return this.cache.delete(key);
  }

  private valueOfEntry(entry: Entry | undefined): unknown {
    if (entry === undefined) return this.opts.missingResponse;
    return this.clone ? this.clone(entry.data) : entry.data;
  }
}

/** Keeps the `max` entries that were read last. With the option `ttl`, a read renews an entry. */
export class MemoryLRUCacher extends MemoryCacher {
  protected override capacity = 1000;

  override getCacheKeys(): Promise<Loose[]> {
    return Promise.resolve([...this.cache.keys()].reverse().map((key) => ({ key })));
  }

  protected override find(key: string): Entry | undefined {
    const entry = super.find(key);
    if (entry === undefined) return undefined;
    if (this.opts.ttl && entry.lifetime) entry.expire = Date.now() + entry.lifetime;
    this.cache.delete(key);
    this.cache.set(key, entry);
    return entry;
  }
}
