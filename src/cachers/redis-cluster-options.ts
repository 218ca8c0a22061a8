import { BrokerOptionsError } from "../core/errors";
import { isRecord, type Values } from "../core/records";
import { type RedisOptions, resolveRedisOptions } from "../redis/redis-options";

/** A server's place. */
export interface Address {
  host: string;
  port: number;
}

/** Turns `host:port`, as the cluster announces it, into the address at which this node reaches it. */
export type NatMap = Record<string, Address> | ((announced: string) => Address | null | undefined);

/** How to reach a Redis Cluster. */
export interface RedisClusterOptions {
  /** Some of its servers, as URLs, ports or options. The first that answers names the rest. */
  nodes: readonly (string | number | RedisOptions)[];
  /** Of the options of `ioredis`'s `Cluster`, those on retries and replicas are not used. */
  options?: {
    /** For every server: credentials, TLS and the like. */
    redisOptions?: RedisOptions;
    natMap?: NatMap;
    [option: string]: unknown;
  };
}

function refuse(problem: string): never {
  throw new BrokerOptionsError(`'cacher.options.cluster' ${problem}`);
}

/** The options of each server in `nodes`, laid over `common`. An error repeats no value. */
export function resolveSeeds(cluster: unknown, common: RedisOptions): RedisOptions[] {
  const { nodes, options }: Values = isRecord(cluster) ? cluster : {};
  if (!Array.isArray(nodes) || nodes.length === 0) {
    refuse(`needs 'nodes', a list such as [{ host: "10.0.0.1", port: 6379 }].`);
  }
  const { redisOptions, useSRVRecords, keyPrefix, ...rest } = (options ?? {}) as Values;
  if (useSRVRecords) refuse("cannot use SRV records. List the servers in 'nodes'.");
  const misplaced = ["tls", "ssl", "username", "password"].find(
    (name) => rest[name] ?? (cluster as Values)[name],
  );
  if (misplaced)
    refuse(`has '${misplaced}' in the wrong place. Move it to 'options.redisOptions'.`);
  return nodes.map((node: unknown) => {
    const own =
      typeof node === "number" ? { port: node } : typeof node === "string" ? { url: node } : node;
    if (!isRecord(own)) refuse("must list URLs, ports or objects in 'nodes'.");
    const shared = {
      ...common,
      ...(keyPrefix !== undefined && { keyPrefix }),
      ...(redisOptions as Values),
    };
    const seed = resolveRedisOptions({ ...shared, ...own });
    if (seed.sentinels) refuse("cannot be used with 'sentinels'. Keep one.");
    if (seed.db) refuse("has only the database 0. Remove 'db'.");
    return seed;
  });
}
