import type { Logger } from "../../core/logger";
import { refused } from "../store-errors";

/** The error for a server that is part of a Redis Cluster. */
export function clusterRefusal(): Error {
  return refused(
    "Durable events and schedules cannot be kept in a Redis Cluster. Point the option 'eventStore' at a single Redis, a Sentinel group or NATS.",
  );
}

/** Throws if the server that gave this `INFO` cannot serve, and warns if it may lose events. */
export function checkServer(info: string, logger: Logger): void {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1];
  const version = field("redis_version");
  const [major = 7, minor = 0] = version?.split(".").map(Number) ?? [];
  if (major < 6 || (major === 6 && minor < 2))
    throw refused(`Durable events and schedules need Redis 6.2 or later, but this is ${version}.`);
  if (field("cluster_enabled") === "1") throw clusterRefusal();
  const policy = field("maxmemory_policy") ?? "noeviction";
  if (policy !== "noeviction") {
    const loss = policy.startsWith("volatile")
      ? "the IDs that keep a durable event from being stored twice"
      : "durable events, unnoticed";
    logger.warn(
      `Redis has 'maxmemory-policy ${policy}', so when its memory is full it may evict ${loss}. Set it to 'noeviction', or point the option 'eventStore' at another server.`,
    );
  }
  if (field("aof_enabled") === "0") {
    logger.warn(
      "Redis has 'appendonly no', so a crash of it loses the durable events since its last snapshot. Set 'appendonly yes'.",
    );
  }
}
