import { isRecord, type Values } from "../core/records";
import { MAX_DELAY, numberRule, type Rules, typeRule } from "../core/settings";
import { type RedisOptions, resolveRedisOptions } from "../redis/redis-options";
import { RedisServer } from "../redis/redis-server";
import type { CacherOptions } from "./cacher";
import { checkCacherOptions, IGNORED } from "./cacher-rules";
import { RedisCluster } from "./redis-cluster";
import { type RedisClusterOptions, resolveSeeds } from "./redis-cluster-options";
import { ServerLink } from "./redis-server-link";
import type { RedisStore } from "./redis-link";

/** Options of the Redis cacher. */
export interface RedisCacherOptions extends CacherOptions {
  /** Put before every key, followed by the namespace. Default `ISOMER`. */
  prefix?: string;
  /** The server, as a URL or options. Default: `redis://localhost:6379`. */
  redis?: string | RedisOptions;
  /** The server's URL; its parts beat those in `redis`. */
  url?: string;
  /** Milliseconds that a command may take before the server counts as down. Default 500. */
  timeout?: number;
  /** A Redis Cluster, in place of one server. Default: none. */
  cluster?: RedisClusterOptions;
  /** Milliseconds between pings, which keep an idle connection open. Default: none are sent. */
  pingInterval?: number | null;
  /** Logs the key of each of this cacher's commands, at the level `debug`. Default false. */
  monitor?: boolean;
}

const RULES: Rules = {
  redis: {
    accepts: (value) => typeof value === "string" || isRecord(value),
    expected: "a URL or an object",
  },
  url: typeRule("string"),
  timeout: numberRule(1, MAX_DELAY, "milliseconds"),
  // Checked later, by rules that repeat no credentials.
  cluster: IGNORED,
  // Moleculer's; see `warningsFor`.
  serializer: IGNORED,
  redlock: IGNORED,
  // Any value is taken, and one that makes no sense turns it off.
  pingInterval: IGNORED,
  monitor: IGNORED,
};

/** A line for each option of Moleculer's that asks for something that this cacher does not do. */
function warningsFor({ serializer, redlock }: Values): string[] {
  const type = isRecord(serializer) ? serializer.type : serializer;
  const isJson = !serializer || (typeof type === "string" && type.toLowerCase() === "json");
  const hasLockSettings = isRecord(redlock) && Object.keys(redlock).length > 0;
  return [
    !isJson &&
      "The cacher's option 'serializer' has no effect: entries are stored as readable JSON that keeps their types, and are neither compressed nor encrypted. Remove it, or extend Cacher to store another format.",
    hasLockSettings &&
      "The cacher's option 'redlock' has no effect: locks are kept on the cacher's own server, and 'lock.ttl' says how long a call waits for one. Remove it.",
  ].filter((line) => line !== false);
}

/** Checks the options and takes them apart, so that the public ones hold no credentials. */
export function resolveRedisCacherOptions(given: string | RedisCacherOptions): {
  common: CacherOptions;
  store: RedisStore;
  prefix: string;
  timeout: number;
  pingInterval: number;
  monitor: boolean;
  warnings: string[];
} {
  const options = typeof given === "string" ? { url: given } : given;
  checkCacherOptions(options, RULES);
  const { ttl, prefix, maxParamsLength, keygen, checkKeys, lock, redis, url, cluster } = options;
  const missing = "missingResponse" in options && { missingResponse: options.missingResponse };
  const timeout = options.timeout ?? 500;
  const named = typeof redis === "string" ? { url: redis } : redis;
  const single = { ...named, url: url ?? named?.url };
  const server = resolveRedisOptions(single);
  const seeds = cluster ? resolveSeeds(cluster, server) : undefined;
  const { keyPrefix } = seeds?.[0] ?? server;
  const pingInterval = Number(options.pingInterval);
  return {
    common: { ttl, prefix, maxParamsLength, keygen, checkKeys, lock, ...missing },
    store: seeds
      ? new RedisCluster(seeds, cluster!.options?.natMap, timeout)
      : storeAt(single, timeout),
    prefix: (typeof keyPrefix === "string" ? keyPrefix : "") + (prefix || "ISOMER"),
    timeout,
    pingInterval: pingInterval > 0 ? Math.min(pingInterval, MAX_DELAY) : 0,
    monitor: Boolean(options.monitor),
    warnings: warningsFor(options as Values),
  };
}

function storeAt(options: RedisOptions, timeout: number): RedisStore {
  const server = new RedisServer(options);
  return {
    address: server.address,
    tlsConflict: server.tlsConflict,
    createLink: () => new ServerLink(server, timeout),
  };
}
