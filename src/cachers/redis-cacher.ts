import { messageOf } from "../core/errors";
import { keyMatcher, type Matcher } from "../core/wildcard";
import { type CacheEntry, Cacher, type CacherHost, type EntryNotes } from "./cacher";
import { lifetimeOf, lockTtlOf } from "./cacher-rules";
import type { Unlock } from "./locks";
import { type Evictions, MissedEvictions } from "./missed-evictions";
import { RecentEvictions } from "./recent-evictions";
import { type RedisCacherOptions, resolveRedisCacherOptions } from "./redis-cacher-options";
import { decodeEntry, encodeEntry } from "./redis-entry";
import { RedisKeeper } from "./redis-keeper";
import {
  type Command,
  isRefusal,
  KEYS_PER_COMMAND,
  type RedisLink,
  type RedisStore,
} from "./redis-link";
import { RedisLocks } from "./redis-locks";

/** Milliseconds after a failover in which other nodes may still evict on the old primary. */
const SETTLING_TIME = 10_000;

/** UTF-8 spells every lone surrogate alike, so keys that hold one could be mixed up. */
const LONE_SURROGATE = /\p{Cs}/u;

const escapeGlob = (text: string): string => text.replace(/[\\*?[\]]/g, "\\$&");

/**
 * A text that changes when a primary restarts or is replaced; undefined if one will not say. Throws
 * for a replica, which may lack evictions.
 */
async function historyOf({ primaries }: RedisLink): Promise<string | undefined> {
  const ids = await Promise.all(
    primaries.map(async (primary) => {
      const info = await primary.send((client) => client.info("replication")).catch(() => "");
      if (info.includes("role:slave")) throw new Error("it is a replica, and takes no writes");
      return /master_replid:(\w+)/.exec(info)?.[1];
    }),
  );
  return ids.includes(undefined) ? undefined : ids.sort().join();
}

/**
 * Keeps results in Redis, under `<prefix>:<namespace>:<key>`, apart from Moleculer's entries. While
 * the server is down or slow every lookup is a miss, and evictions wait: they are carried out
 * before this node reads from it again, as are the recent ones after a failover.
 */
export class RedisCacher extends Cacher {
  readonly shared = true;
  private readonly store: RedisStore;
  private readonly keeper: RedisKeeper;
  private readonly settings: { prefix: string; timeout: number; monitor: boolean };
  private readonly missed = new MissedEvictions();
  /** Evictions that left out a shard that is down. The next link repeats them. */
  private readonly partial = new MissedEvictions();
  private readonly warnings: readonly string[];
  private readonly recent = new RecentEvictions();
  /** The patterns whose scans are under way. */
  private readonly cleaning = new Set<Matcher>();
  private readonly locks = new RedisLocks((name, command) => this.send("lock", name, command));
  private keyStart: string;
  private history: string | undefined | null = null;
  private failedOverAt = -Infinity;

  /** Takes a URL or options. Default: `redis://localhost:6379`. */
  constructor(given: string | RedisCacherOptions = {}) {
    const { common, store, pingInterval, warnings, ...settings } = resolveRedisCacherOptions(given);
    super(common);
    this.settings = settings;
    this.store = store;
    this.warnings = warnings;
    this.keyStart = `${settings.prefix}::`;
    this.keeper = new RedisKeeper(
      store,
      { prepare: (link, use) => this.catchUp(link, use), lost: () => this.recent.hold() },
      pingInterval,
    );
  }

  init({ namespace, logger }: CacherHost): void {
    this.keyStart = `${this.settings.prefix}:${encodeURIComponent(namespace)}:`;
    this.keeper.logger = logger;
    if (this.store.tlsConflict) logger.warn(this.store.tlsConflict);
    for (const warning of this.warnings) logger.warn(warning);
  }

  open(): Promise<void> {
    return this.keeper.open(this.settings.timeout);
  }

  async close(): Promise<void> {
    await this.locks.releaseAll();
    if (!(await this.keeper.close()) || (this.missed.isEmpty && this.partial.isEmpty)) return;
    this.keeper.logger?.warn(
      `Stopped before Redis at ${this.store.address} came back; entries that changed meanwhile stay there until they expire.`,
    );
  }

  lookup(key: string): Promise<CacheEntry | undefined> | undefined {
    if (!this.keeper.ready || LONE_SURROGATE.test(key)) return undefined;
    for (const matches of this.cleaning) if (matches(key)) return undefined;
    const name = this.keyStart + key;
    return this.send("lookup", name, (client) => client.get(name)).then(
      (text) => (text === null ? undefined : decodeEntry(text)),
      () => undefined,
    );
  }

  async set(key: string, value: unknown, ttl?: number, notes?: EntryNotes): Promise<void> {
    const lifetime = lifetimeOf(ttl ?? this.options.ttl);
    const text = encodeEntry(value, notes);
    if (LONE_SURROGATE.test(key)) return;
    const name = this.keyStart + key;
    try {
      await this.send("write", name, (client) =>
        lifetime ? client.set(name, text, "PX", lifetime) : client.set(name, text),
      );
    } catch {
      // The older value must not outlive the attempt to replace it. An action's result replaces none.
      if (notes === undefined) await this.remove([key]);
    }
  }

  override async timeToLive(key: string): Promise<number | null> {
    const name = this.keyStart + key;
    const left = await this.send("lookup", name, (client) => client.pttl(name)).catch(() => -1);
    return left < 0 ? null : left / 1000;
  }

  /** Rejects while Redis, or one of its shards, cannot be used. */
  override async getCacheKeys(): Promise<{ key: string }[]> {
    const names = new Set<string>();
    const glob = `${escapeGlob(this.keyStart)}*`;
    const link = this.link();
    await link.scan(glob, (found) => found.forEach((name) => names.add(name)));
    if (!link.isWhole) throw new Error(`Redis at ${this.store.address} has a shard down.`);
    return [...names].map((name) => ({ key: name.slice(this.keyStart.length) }));
  }

  /** All nodes see the lock. It rejects also while Redis cannot be used. */
  override async tryLock(key: string, ttl?: number): Promise<Unlock> {
    // No namespace holds a `#`, so no pattern reaches a lock.
    return this.locks.take(`${this.keyStart.slice(0, -1)}#lock:${key}`, lockTtlOf(ttl));
  }

  /** The other node may not reach this node's primary, and may come back later than this one, or never. */
  override async cleanedElsewhere(patterns: readonly string[]): Promise<void> {
    const evictions = {
      keys: patterns.filter((pattern) => !pattern.includes("*")),
      patterns: patterns.filter((pattern) => pattern.includes("*")),
    };
    const isSettled =
      this.keeper.ready?.isWhole && performance.now() - this.failedOverAt > SETTLING_TIME;
    if (isSettled) this.recent.add(evictions);
    await Promise.all([super.cleanedElsewhere(patterns), isSettled || this.evict(evictions)]);
  }

  protected remove(keys: readonly string[]): Promise<void> {
    return this.evict({ keys, patterns: [] });
  }

  protected removeMatching(patterns: readonly string[]): Promise<void> {
    return this.evict({ keys: [], patterns });
  }

  private link(): RedisLink {
    const { ready } = this.keeper;
    if (!ready) throw new Error(`Redis at ${this.store.address} cannot be used at the moment.`);
    return ready;
  }

  /** Logs a refusal, and passes it on. `purpose` is a noun. */
  private async send<T>(purpose: string, name: string, command: Command<T>): Promise<T> {
    const link = this.link();
    if (this.settings.monitor)
      this.keeper.logger?.debug(`Redis ${purpose}: ${JSON.stringify(name)}`);
    try {
      return await link.sendFor(name, command);
    } catch (error) {
      const reason = messageOf(error);
      // A replica may lack evictions, and a new connection may reach the primary.
      if (reason.startsWith("READONLY")) link.end(reason);
      if (!link.isOver && isRefusal(error)) this.keeper.warn(`refused a ${purpose}: ${reason}`);
      throw error;
    }
  }

  private async catchUp(link: RedisLink, use: () => void): Promise<void> {
    const history = await historyOf(link);
    if (link.isOver) return;
    if (this.history !== null && (history === undefined || history !== this.history)) {
      this.recent.moveTo(this.missed);
      this.failedOverAt = performance.now();
    }
    this.history = history;
    this.missed.add(this.partial.take());
    while (!link.isOver && !this.missed.isEmpty) await this.evict(this.missed.take(), link);
    if (link.isOver) return;
    if (link.isWhole) this.recent.release();
    use();
  }

  private async evict(evictions: Evictions, link = this.keeper.ready): Promise<void> {
    if (!link) return this.missed.add(evictions);
    if (this.settings.monitor)
      this.keeper.logger?.debug(`Redis eviction: ${JSON.stringify(evictions)}`);
    const matchers = evictions.patterns.map(keyMatcher);
    for (const matches of matchers) this.cleaning.add(matches);
    try {
      const names = evictions.keys.map((key) => this.keyStart + key);
      for (let at = 0; at < names.length; at += KEYS_PER_COMMAND) {
        await link.unlink(names.slice(at, at + KEYS_PER_COMMAND));
      }
      for (const pattern of evictions.patterns) {
        const glob = escapeGlob(this.keyStart) + pattern.split(/\*+/).map(escapeGlob).join("*");
        await link.scan(glob, (found) => link.unlink(found));
      }
      this.recent.add(evictions);
      if (!link.isWhole) this.partial.add(evictions);
    } catch (error) {
      this.missed.add(evictions);
      link.end(messageOf(error));
    } finally {
      for (const matches of matchers) this.cleaning.delete(matches);
    }
  }
}
