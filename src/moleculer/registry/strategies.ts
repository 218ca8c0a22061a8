import { createHash } from "node:crypto";
import get from "lodash/get";
import sample from "lodash/sample";
import sampleSize from "lodash/sampleSize";
import { lacks } from "../common/absent";
import type { AnyContext, Broker } from "../common/forward";
import { isFunction } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import { classNamed, partTable } from "../common/part-table";
import type { Endpoint } from "./endpoints";

/** Chooses among endpoints. Each action and each event group has an instance. Extend it for your own. */
class BaseStrategy {
  opts: Fields;

  constructor(
    readonly registry: Broker["registry"],
    readonly broker: Broker,
    opts?: Fields,
  ) {
    this.opts = opts || {};
  }

  select(_list: Endpoint[], _ctx?: AnyContext): Endpoint | null | undefined {
    throw new Error(`The strategy ${this.constructor.name} lacks select().`);
  }
}

/** Takes the endpoints in turn. */
class RoundRobinStrategy extends BaseStrategy {
  counter = 0;

  override select(list: Endpoint[]): Endpoint {
    const turn = this.counter < list.length ? this.counter : 0;
    this.counter = turn + 1;
    return list[turn]!;
  }
}

/** Takes any endpoint. */
class RandomStrategy extends BaseStrategy {
  override select(list: Endpoint[]): Endpoint {
    return sample(list)!;
  }
}

/** Of `count` endpoints (0: all), the first whose load is below `enough`, or else the least loaded. */
function leastLoaded(
  list: Endpoint[],
  count: number,
  enough: number,
  loadOf: (endpoint: Endpoint) => number | null | undefined,
): Endpoint {
  const some = count > 0 && count < list.length ? sampleSize(list, count) : list;
  const loads = some.map((endpoint) => loadOf(endpoint) ?? Infinity);
  const least = loads.find((load) => load < enough) ?? Math.min(...loads);
  return least === Infinity ? sample(list)! : some[loads.indexOf(least)]!;
}

/** Prefers nodes with an idle CPU. Options: `sampleCount` (3) and `lowCpuUsage` (10 percent). */
class CpuUsageStrategy extends BaseStrategy {
  override select(list: Endpoint[]): Endpoint {
    const { sampleCount = 3, lowCpuUsage = 10 } = this.opts;
    return leastLoaded(list, sampleCount, lowCpuUsage, ({ node }) => node.cpu);
  }
}

/** For each broker that balances by latency, the last round trips to each host, in milliseconds. */
const roundTrips = new WeakMap<Broker, Map<string | null, number[]>>();

function measureLatency(broker: Broker, { collectCount = 5, pingInterval = 10 }: Fields): void {
  const hosts = new Map<string | null, number[]>();
  const { localBus, registry } = broker;
  let timer: NodeJS.Timeout | undefined;
  const ping = (): void => {
    const present = new Set(registry.nodes.toArray().map(({ hostname }) => hostname));
    for (const host of hosts.keys()) if (!present.has(host)) hosts.delete(host);
    void broker.ping();
  };
  const begin = (): void => {
    ping();
    timer = setInterval(ping, pingInterval * 1000).unref();
  };
  roundTrips.set(broker, hosts);
  localBus.on("$node.pong", ({ nodeID, elapsedTime }: Fields) => {
    const host = registry.nodes.get(nodeID)?.hostname ?? null;
    hosts.set(host, [...(hosts.get(host) ?? []), elapsedTime].slice(-collectCount));
  });
  localBus.on("$broker.started", begin);
  localBus.on("$broker.stopped", () => clearInterval(timer));
  if (broker.started) begin();
}

/**
 * Prefers hosts that answer pings soonest. Options: `sampleCount` (5), `lowLatency` (10 ms),
 * `collectCount` (5) and `pingInterval` (10 s).
 */
class LatencyStrategy extends BaseStrategy {
  constructor(registry: Broker["registry"], broker: Broker, opts?: Fields) {
    super(registry, broker, opts);
    if (broker.transit && !roundTrips.has(broker)) measureLatency(broker, this.opts);
  }

  override select(list: Endpoint[]): Endpoint {
    const { sampleCount = 5, lowLatency = 10 } = this.opts;
    return leastLoaded(list, sampleCount, lowLatency, ({ node }) => {
      const times = roundTrips.get(this.broker)?.get(node.hostname);
      return times && times.reduce((sum, time) => sum + time) / times.length;
    });
  }
}

/**
 * Sends equal keys to the node that a Moleculer caller would pick. Options: `shardKey` (a param, a
 * `#` key of the meta, or a function), `vnodes` (10) and `ringSize` (2³²).
 */
class ShardStrategy extends BaseStrategy {
  getKeyFromContext(ctx: AnyContext): Loose {
    const { shardKey } = this.opts;
    if (isFunction(shardKey)) return shardKey.call(this, ctx);
    if (!shardKey) return null;
    return shardKey[0] === "#" ? get(ctx.meta, shardKey.slice(1)) : get(ctx.params, shardKey);
  }

  override select(list: Endpoint[], ctx?: AnyContext): Endpoint {
    const key = ctx && this.getKeyFromContext(ctx);
    if (key === undefined || key === null) return sample(list)!;
    const ringSize: number = this.opts.ringSize || 2 ** 32;
    const point = createHash("md5").update(key.toString()).digest().readUInt32BE() % ringSize;
    // The ring is cut into equal arcs, which are dealt out to the nodes in the order of their IDs.
    const arcs = list.length * (this.opts.vnodes ?? 10);
    const arc = Math.min(Math.max(Math.ceil(point / (ringSize / arcs)) - 1, 0), arcs - 1);
    return list.toSorted((a, b) => (a.id < b.id ? -1 : 1))[arc % list.length]!;
  }
}

lacks(ShardStrategy, "strategy", {
  methods: "getNodeIDByKey getHash rebuild",
  instead: "Override 'getKeyFromContext' or 'select'.",
});

lacks(LatencyStrategy, "strategy", {
  methods: "discovery pingHosts processPong getHostLatency updateLatency",
  values: "hostMap hostAvgLatency",
  instead: "Override 'select', and listen to '$node.pong'.",
});

/** The strategy classes. */
export const Strategies = partTable(
  {
    Base: BaseStrategy,
    RoundRobin: RoundRobinStrategy,
    Random: RandomStrategy,
    CpuUsage: CpuUsageStrategy,
    Latency: LatencyStrategy,
    Shard: ShardStrategy,
  },
  (option): typeof BaseStrategy => {
    if (isFunction(option)) return option as Loose;
    const type: unknown = (typeof option === "string" ? option : option?.type) || "RoundRobin";
    return classNamed(Strategies, "strategy", type);
  },
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Strategies {
  type Base = BaseStrategy;
  type RoundRobin = RoundRobinStrategy;
  type Random = RandomStrategy;
  type CpuUsage = CpuUsageStrategy;
  type Latency = LatencyStrategy;
  type Shard = ShardStrategy;
}
