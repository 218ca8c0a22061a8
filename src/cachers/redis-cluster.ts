import type { RedisOptions } from "../redis/redis-options";
import { RedisServer } from "../redis/redis-server";
import { ClusterLink, type ClusterMap } from "./redis-cluster-link";
import type { Address, NatMap } from "./redis-cluster-options";
import type { RedisLink, RedisStore } from "./redis-link";

/**
 * A Redis Cluster to connect to. The `Cluster` of `ioredis` is not used: it queues, retries and fails
 * over unseen, and the cacher must know of each failover to repeat its evictions.
 */
export class RedisCluster implements RedisStore, ClusterMap {
  readonly address: string;
  readonly tlsConflict: string | undefined;
  // Private to the language, so that logging its owner does not print credentials.
  readonly #seeds: readonly RedisOptions[];
  /** The primaries that were last seen, which may outlive every seed. */
  #seen: readonly RedisOptions[] = [];
  #down: readonly RedisOptions[] = [];
  private attempts = 0;

  /** `timeout` is the milliseconds that each command may take. */
  constructor(
    seeds: readonly RedisOptions[],
    private readonly natMap: NatMap | undefined,
    readonly timeout: number,
  ) {
    this.#seeds = seeds;
    const servers = seeds.map((seed) => new RedisServer(seed));
    this.address = `the cluster of ${servers.map(({ address }) => address).join(", ")}`;
    this.tlsConflict = seeds
      .map(({ tlsConflict }) => tlsConflict as string | undefined)
      .find(Boolean);
  }

  createLink(shardDown: (reason: string) => void): RedisLink {
    return new ClusterLink(this, shardDown);
  }

  /** Each attempt starts with another, as one may have a stale view. Those that were down come last. */
  candidates(): RedisOptions[] {
    const all = [...this.#seeds, ...this.#seen];
    const first = this.attempts++ % all.length;
    const rank = ({ host, port }: RedisOptions): number =>
      Number(this.#down.some((down) => down.host === host && down.port === port));
    return [...all.slice(first), ...all.slice(0, first)].sort((a, b) => rank(a) - rank(b));
  }

  remember(primaries: readonly RedisOptions[], down: readonly RedisOptions[]): void {
    this.#seen = primaries;
    this.#down = down;
  }

  locate(host: string | null, port: number, namedBy: RedisOptions): Address {
    const announced = { host: host && host !== "?" ? host : namedBy.host!, port };
    const key = `${announced.host}:${port}`;
    return (typeof this.natMap === "function" ? this.natMap(key) : this.natMap?.[key]) ?? announced;
  }
}
