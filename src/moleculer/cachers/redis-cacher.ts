import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type * as ioredis from "ioredis";
import { lacks } from "../common/absent";
import { toList } from "../../core/records";
import { BrokerOptionsError } from "../common/errors";
import type { Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import { unsupported } from "../common/part-table";
import { Serializers } from "../serializers";
import { Cacher, type CacherOptions, measured, type Unlock } from "./cacher";

/** Milliseconds that a lock is held at most, unless its taker says otherwise. */
const LOCK_TIME = 15_000;

/** Deletes a lock only if it is still the caller's. */
const UNLOCK = `if redis.call("get", KEYS[1]) == ARGV[1] then redis.call("del", KEYS[1]) end`;

/** Options of the Redis cacher. */
export interface RedisCacherOptions extends CacherOptions {
  /** Default `MOL`, with the namespace. */
  prefix?: string | null;
  /** A URL, or options of `ioredis`. */
  redis?: string | Fields;
  cluster?: { nodes: Loose[]; options?: Fields };
  serializer?: Loose;
  /** Milliseconds between pings. Default: none. */
  pingInterval?: number | null;
  /** Logs every command of the server at the level `debug`. */
  monitor?: boolean;
  /** How often (default 10), and how many milliseconds apart (200), a taken lock is tried again. */
  redlock?: false | { retryCount?: number; retryDelay?: number; [option: string]: Loose };
}

/** Keeps entries in Redis, under the keys and in the format of Moleculer's, so both can share them. */
export class RedisCacher<Client = ioredis.Redis> extends Cacher<RedisCacherOptions> {
  /** The `ioredis` client. */
  client!: Client;
  serializer!: Serializers.Base;
  private pingTimer: NodeJS.Timeout | undefined;
  private monitor: Promise<ioredis.Redis | void> | undefined;

  constructor(opts?: string | RedisCacherOptions) {
    super(typeof opts === "string" ? { redis: opts } : opts);
  }

  private get redis(): ioredis.Redis {
    return this.client as ioredis.Redis;
  }

  override init(broker: Broker): void {
    super.init(broker);
    const { cluster, redis = {}, pingInterval, redlock } = this.opts;
    if (cluster && !cluster.nodes?.length) {
      throw new BrokerOptionsError("The Redis cacher's 'cluster' needs a list of 'nodes'.");
    }
    if (redlock && redlock.clients?.length > 1) {
      throw unsupported("'redlock.clients'", "Remove it: locks are kept on the cacher's server.");
    }
    this.serializer = Serializers.resolve(this.opts.serializer);
    this.serializer.init(broker);
    // Loaded on first use.
    const { Cluster, Redis } = require("ioredis") as typeof ioredis;
    const client = cluster
      ? new Cluster(cluster.nodes, cluster.options)
      : new Redis(redis as Fields);
    this.client = client as Client;
    this.connected = false;
    this.redis.on("ready", () => (this.connected = true));
    this.redis.on("close", () => (this.connected = false));
    this.redis.on("error", (error) => this.fail(error, "clientError"));
    if (this.opts.monitor) {
      this.monitor = this.redis.monitor().then(
        (monitor) => monitor.on("monitor", (_time, command) => this.logger.debug(command)),
        (error: Error) => this.logger.warn("Cannot monitor Redis.", error),
      );
    }
    if (!(pingInterval! > 0)) return;
    this.pingTimer = setInterval(() => {
      this.redis.ping().then(
        () => (this.connected = true),
        (error: Error) => this.fail(error, "failedSendPing"),
      );
    }, Number(pingInterval));
  }

  override async close(): Promise<void> {
    clearInterval(this.pingTimer);
    void this.monitor?.then((monitor) => monitor?.disconnect());
    if (this.redis?.status === "ready") await this.redis.quit().catch(() => {});
    else this.redis?.disconnect();
  }

  override async get(key: string): Promise<Loose> {
    const done = measured(this, "get");
    const bytes = await this.redis.getBuffer(this.prefix + key).finally(done);
    if (bytes) this.metrics.increment("moleculer.cacher.found.total");
    return this.read(bytes);
  }

  override async getWithTTL(key: string): Promise<{ data: Loose; ttl: number | null }> {
    const name = this.prefix + key;
    const [bytes, ttl] = await Promise.all([this.redis.getBuffer(name), this.redis.ttl(name)]);
    return { data: this.read(bytes), ttl };
  }

  override async set(key: string, value: Loose, ttl?: number | null): Promise<Loose> {
    // No format has a spelling for it, and it is what a miss gives anyway.
    if (value === undefined) return this.del(key);
    const done = measured(this, "set");
    const [name, bytes] = [this.prefix + key, this.serializer.serialize(value)];
    const ms = Math.ceil((ttl ?? this.opts.ttl ?? 0) * 1000);
    return (ms ? this.redis.set(name, bytes, "PX", ms) : this.redis.set(name, bytes)).finally(done);
  }

  override del(keys: string | string[]): Promise<number> {
    const done = measured(this, "del");
    return this.remove(toList(keys).map((key) => this.prefix + key)).finally(done);
  }

  override async clean(patterns: string | string[] = "*"): Promise<void> {
    const done = measured(this, "clean");
    for (const pattern of toList(patterns)) {
      for await (const names of this.scan(pattern.replace(/\*+/g, "*"))) await this.remove(names);
    }
    done();
  }

  override async getCacheKeys(): Promise<Loose[]> {
    const keys: { key: string }[] = [];
    for await (const names of this.scan("*")) {
      for (const name of names) keys.push({ key: name.slice(this.prefix.length) });
    }
    return keys;
  }

  override async lock(key: string, ttl = LOCK_TIME): Promise<Unlock> {
    const { retryCount = 10, retryDelay = 200 } = this.opts.redlock || {};
    for (let retries = 0; ; retries++) {
      const unlock = await this.take(key, ttl);
      if (unlock !== undefined) return unlock;
      if (retries === Number(retryCount)) throw new Error(`The lock of '${key}' stays taken.`);
      await sleep(retryDelay * (0.5 + Math.random()));
    }
  }

  override async tryLock(key: string, ttl = LOCK_TIME): Promise<Unlock> {
    return (await this.take(key, ttl)) ?? Promise.reject(new Error("Locked."));
  }

  private async take(key: string, ttl: number): Promise<Unlock | undefined> {
    const [name, token] = [`${this.prefix}${key}-lock`, randomUUID()];
    const isTaken = await this.redis.set(name, token, "PX", Math.ceil(ttl), "NX");
    return isTaken ? () => this.redis.eval(UNLOCK, 1, name, token) : undefined;
  }

  private read(bytes: Buffer | null): unknown {
    try {
      if (bytes) return this.serializer.deserialize(bytes);
    } catch {
      this.logger.error("A cache entry cannot be read. Check the cacher's 'serializer'.");
    }
    return this.opts.missingResponse;
  }

  /** One by one, since in a cluster the keys may be on different servers. */
  private async remove(names: readonly string[]): Promise<number> {
    const counts = await Promise.all(names.map((name) => this.redis.del(name)));
    return counts.reduce((sum, count) => sum + count, 0);
  }

  private async *scan(pattern: string): AsyncIterable<string[]> {
    const cluster = this.client as ioredis.Cluster;
    // The client adds its own prefix to keys, but not to patterns.
    const { keyPrefix = "" } = this.redis.options;
    for (const server of this.opts.cluster ? cluster.nodes("master") : [this.redis]) {
      const batches = server.scanStream({ match: keyPrefix + this.prefix + pattern, count: 500 });
      for await (const names of batches as AsyncIterable<string[]>) {
        yield names.map((name) => name.slice(keyPrefix.length));
      }
    }
  }

  private fail(error: Error, type: string): void {
    this.connected = false;
    this.logger.error(error);
    void this.broker.broadcastLocal("$cacher.error", { error, module: "cacher", type });
  }
}

lacks(RedisCacher, "cacher", {
  values: "redlock redlockNonBlocking",
  instead: "Use 'lock' and 'tryLock'.",
});
