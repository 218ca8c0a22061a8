import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { RedisOptions } from "../redis/redis-options";
import { RedisServer } from "../redis/redis-server";
import { type CacheEntry, Cacher, type CacherHost, type EntryNotes } from "./cacher";
import { lifetimeOf } from "./cacher-rules";
import { type Evictions, MissedEvictions } from "./missed-evictions";
import { type RedisCacherOptions, resolveRedisCacherOptions } from "./redis-cacher-options";
import { RedisConnection } from "./redis-connection";
import { decodeEntry, encodeEntry } from "./redis-entry";

const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;
const REPEAT_WARNING_AFTER = 30_000;
const KEYS_PER_COMMAND = 1000;

/** UTF-8 spells every lone surrogate alike, so keys that hold one could be mixed up. */
const LONE_SURROGATE = /\p{Cs}/u;

const escapeGlob = (text: string): string => text.replace(/[\\*?[\]]/g, "\\$&");

/**
 * Keeps results in Redis, under `<prefix>:<namespace>:<key>`, apart from Moleculer's entries. While
 * the server is down or slow every lookup is a miss, and evictions wait: they are carried out
 * before this node reads from it again.
 */
export class RedisCacher extends Cacher {
  readonly shared = true;
  private readonly server: RedisServer;
  private readonly timeout: number;
  private readonly prefix: string;
  private readonly missed = new MissedEvictions();
  private keyStart: string;
  private logger: Logger | undefined;
  private warnedAt = -Infinity;
  private run: { stop: AbortController; done: Promise<void> } | undefined;
  /** The connection, while it is fit for use. */
  private ready: RedisConnection | undefined;

  /** Takes a URL or options. Default: `redis://localhost:6379`. */
  constructor(given: string | RedisCacherOptions = {}) {
    const { common, redis, timeout } = resolveRedisCacherOptions(given);
    super(common);
    this.server = new RedisServer(redis);
    this.timeout = timeout;
    this.prefix = keyPrefixOf(redis) + (common.prefix || "ISOMER");
    this.keyStart = `${this.prefix}::`;
  }

  init({ namespace, logger }: CacherHost): void {
    this.keyStart = `${this.prefix}:${encodeURIComponent(namespace)}:`;
    this.logger = logger;
  }

  async open(): Promise<void> {
    if (this.run) return;
    const stop = new AbortController();
    const tried = new AbortController();
    this.run = { stop, done: this.stayConnected(stop.signal, () => tried.abort()) };
    await sleep(this.timeout, undefined, { signal: tried.signal }).catch(() => {});
  }

  async close(): Promise<void> {
    const { run, ready } = this;
    if (!run) return;
    this.run = undefined;
    // Answers come in order, so this waits for the writes that are on their way.
    await ready?.send((client) => client.ping()).catch(() => {});
    run.stop.abort();
    await run.done;
    if (this.missed.isEmpty) return;
    this.logger?.warn(
      `Stopped before Redis at ${this.server.address} came back; entries that changed meanwhile stay there until they expire.`,
    );
  }

  lookup(key: string): Promise<CacheEntry | undefined> | undefined {
    if (LONE_SURROGATE.test(key)) return undefined;
    return this.ready
      ?.send((client) => client.get(this.keyStart + key))
      .then(
        (text) => (text === null ? undefined : decodeEntry(text)),
        (error: unknown) => void this.warn(`did not answer a lookup: ${messageOf(error)}`),
      );
  }

  async set(key: string, value: unknown, ttl?: number, notes?: EntryNotes): Promise<void> {
    const lifetime = lifetimeOf(ttl ?? this.options.ttl);
    const text = encodeEntry(value, notes);
    if (LONE_SURROGATE.test(key)) return;
    const name = this.keyStart + key;
    try {
      const stored = await this.ready?.send((client) =>
        lifetime ? client.set(name, text, "PX", lifetime) : client.set(name, text),
      );
      if (stored) return;
    } catch (error) {
      this.warn(`did not store an entry: ${messageOf(error)}`);
    }
    // The older value must not outlive the attempt to replace it.
    await this.remove([key]);
  }

  /** The other node may not reach Redis either, and may come back later than this one, or never. */
  override async cleanedElsewhere(patterns: readonly string[]): Promise<void> {
    if (!this.ready) this.missed.add({ keys: [], patterns });
    await super.cleanedElsewhere(patterns);
  }

  protected remove(keys: readonly string[]): Promise<void> {
    return this.evict({ keys, patterns: [] });
  }

  protected removeMatching(patterns: readonly string[]): Promise<void> {
    return this.evict({ keys: [], patterns });
  }

  private async evict(evictions: Evictions, connection = this.ready): Promise<void> {
    if (!connection) return this.missed.add(evictions);
    try {
      const names = evictions.keys.map((key) => this.keyStart + key);
      for (let at = 0; at < names.length; at += KEYS_PER_COMMAND) {
        await connection.send((client) => client.unlink(names.slice(at, at + KEYS_PER_COMMAND)));
      }
      for (const pattern of evictions.patterns) await this.unlinkMatching(connection, pattern);
    } catch (error) {
      this.missed.add(evictions);
      this.ready = undefined;
      connection.end(messageOf(error));
    }
  }

  private async unlinkMatching(connection: RedisConnection, pattern: string): Promise<void> {
    const glob = escapeGlob(this.keyStart) + pattern.split(/\*+/).map(escapeGlob).join("*");
    let cursor = "0";
    do {
      const [next, names] = await connection.send((client) =>
        client.scan(cursor, "MATCH", glob, "COUNT", KEYS_PER_COMMAND),
      );
      if (names.length > 0) await connection.send((client) => client.unlink(names));
      cursor = next;
    } while (cursor !== "0");
  }

  private async stayConnected(signal: AbortSignal, tried: () => void): Promise<void> {
    for (let failures = 0; !signal.aborted; failures++) {
      const connection = new RedisConnection(this.timeout);
      const stop = (): void => connection.end("stopped");
      signal.addEventListener("abort", stop);
      await connection
        .open(this.server)
        .catch((error: unknown) => connection.end(messageOf(error)));
      while (!connection.isOver && !this.missed.isEmpty) {
        await this.evict(this.missed.take(), connection);
      }
      if (!connection.isOver) {
        this.ready = connection;
        this.logger?.info(`Caching in Redis at ${this.server.address}.`);
      }
      tried();
      const readyAt = performance.now();
      const reason = await connection.ended;
      this.ready = undefined;
      signal.removeEventListener("abort", stop);
      if (signal.aborted) return;
      this.warn(`cannot be used: ${reason}. Calls run without the cache until it is back`);
      if (performance.now() - readyAt > LONGEST_DELAY) failures = 0;
      const delay = Math.min(FIRST_DELAY * 2 ** failures, LONGEST_DELAY) * (1 - Math.random() / 2);
      await sleep(delay, undefined, { signal }).catch(() => {});
    }
  }

  private warn(problem: string): void {
    const now = performance.now();
    if (!this.run || now - this.warnedAt < REPEAT_WARNING_AFTER) return;
    this.warnedAt = now;
    this.logger?.warn(`Redis at ${this.server.address} ${problem.replace(/\.$/, "")}.`);
  }
}

function keyPrefixOf({ keyPrefix }: RedisOptions): string {
  return typeof keyPrefix === "string" ? keyPrefix : "";
}
