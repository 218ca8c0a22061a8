import { lacks } from "../common/absent";
import type { Loose } from "../common/loose";
import { classNamed, partTable } from "../common/part-table";
import { BaseDiscoverer, type DiscovererOptions } from "./discoverer";

/** Through the transporter. */
class LocalDiscoverer extends BaseDiscoverer {
  override async discoverNode(nodeID: string): Promise<Loose> {
    await this.transit?.discoverNode(nodeID);
  }

  override async discoverAllNodes(): Promise<Loose> {
    await this.transit?.discoverNodes();
  }

  override async sendLocalNodeInfo(_nodeID?: string): Promise<Loose> {
    await this.transit?.sendNodeInfo();
  }
}

/** Through a store that the engine writes and reads. */
export abstract class StoreDiscoverer extends LocalDiscoverer {
  /** @internal The engine's name for the store, and the word for it in the names of metrics. */
  abstract readonly store: { type: string; metrics: string };
  /** @internal The options, if they were given as a URL. */
  readonly url: string | undefined;

  constructor(opts?: string | DiscovererOptions | null) {
    super(typeof opts === "string" ? {} : opts);
    this.url = typeof opts === "string" ? opts : undefined;
  }
}

lacks(StoreDiscoverer, "discoverer", {
  methods: "collectOnlineNodes recreateInfoUpdateTimer scanClean",
  values: "client idx infoUpdateTimer lastInfoSeq lastBeatSeq leaseBeat leaseInfo reconnecting",
  instead: "Extend Discoverers.Base, with a client of your own.",
});

/** Through keys in Redis. */
class RedisDiscoverer extends StoreDiscoverer {
  /** @internal */
  readonly store = { type: "Redis", metrics: "redis" };
}

/** Through keys in etcd. */
class Etcd3Discoverer extends StoreDiscoverer {
  /** @internal */
  readonly store = { type: "Etcd3", metrics: "etcd" };
}

const BUILT_IN = { Local: LocalDiscoverer, Redis: RedisDiscoverer, Etcd3: Etcd3Discoverer };

/** Whether a discoverer is of a class of the user's. */
export function isUsers({ constructor }: BaseDiscoverer): boolean {
  return !Object.values<unknown>(BUILT_IN).includes(constructor);
}

/** The discoverer classes. */
export const Discoverers = partTable(
  { Base: BaseDiscoverer, ...BUILT_IN },
  (option): BaseDiscoverer => {
    if (typeof option?.init === "function") return option;
    if (/^rediss?:\/\//.test(option)) return new RedisDiscoverer(option);
    if (/^etcd3:\/\//.test(option)) return new Etcd3Discoverer(option);
    const type: unknown = (typeof option === "string" ? option : option?.type) || "Local";
    return new (classNamed(Discoverers, "Discoverer", type))(option?.options ?? undefined);
  },
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Discoverers {
  type Base = BaseDiscoverer;
  type Local = LocalDiscoverer;
  type Redis = RedisDiscoverer;
  type Etcd3 = Etcd3Discoverer;
  type RegistryDiscovererOptions = { type: string; options?: DiscovererOptions };
}
