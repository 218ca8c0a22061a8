import { isRecord } from "../core/records";
import { MAX_DELAY, numberRule, type Rules, typeRule } from "../core/settings";
import { type RedisOptions, resolveRedisOptions } from "../redis/redis-options";
import type { CacherOptions } from "./cacher";
import { checkCacherOptions, IGNORED } from "./cacher-rules";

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
}

const RULES: Rules = {
  redis: {
    accepts: (value) => typeof value === "string" || isRecord(value),
    expected: "a URL or an object",
  },
  url: typeRule("string"),
  timeout: numberRule(1, MAX_DELAY, "milliseconds"),
  // Refused later, with the reason.
  cluster: IGNORED,
  // Entries have one format, no lock is needed, and each command is timed.
  serializer: IGNORED,
  redlock: IGNORED,
  pingInterval: IGNORED,
  monitor: IGNORED,
};

/** Checks the options and takes them apart, so that the public ones hold no credentials. */
export function resolveRedisCacherOptions(given: string | RedisCacherOptions): {
  common: CacherOptions;
  redis: RedisOptions;
  timeout: number;
} {
  const options = typeof given === "string" ? { url: given } : given;
  checkCacherOptions(options, RULES);
  const { ttl, prefix, maxParamsLength, keygen, checkKeys, redis, url, timeout } = options;
  const server = typeof redis === "string" ? { url: redis } : redis;
  const cluster: unknown = Reflect.get(options, "cluster");
  return {
    common: { ttl, prefix, maxParamsLength, keygen, checkKeys },
    redis: resolveRedisOptions({ cluster, ...server, url: url ?? server?.url }),
    timeout: timeout ?? 500,
  };
}
