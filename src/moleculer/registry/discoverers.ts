import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import { classNamed, partTable, unsupported } from "../common/part-table";

/** Says how nodes find each other. The engine does the finding. */
class BaseDiscoverer {
  broker!: Broker;

  /** `heartbeatInterval` and `heartbeatTimeout`, in seconds, take the place of the broker's. */
  constructor(readonly opts: Fields | string = {}) {}

  init({ broker }: { broker: Broker }): void {
    this.broker = broker;
  }

  /** Tells the other nodes what has changed in this one's metadata and settings. */
  async sendLocalNodeInfo(): Promise<void> {
    this.broker.localServiceChanged();
  }
}

/** Through the transporter. */
class LocalDiscoverer extends BaseDiscoverer {}

/** Through keys in Redis. */
class RedisDiscoverer extends BaseDiscoverer {}

/** Through keys in etcd. */
class Etcd3Discoverer extends BaseDiscoverer {}

const BUILT_IN = { Local: LocalDiscoverer, Redis: RedisDiscoverer, Etcd3: Etcd3Discoverer };

/** The engine's options for what a discoverer describes. Throws for a class of the user's. */
export function discoveryOptionsOf({ constructor, opts }: BaseDiscoverer): Fields {
  const type = Object.entries(BUILT_IN).find(([, Class]) => Class === constructor)?.[0];
  if (type === undefined) {
    throw unsupported(`The discoverer ${constructor.name}`, 'Use "Local", "Redis" or "Etcd3".');
  }
  const { heartbeatInterval, heartbeatTimeout, disableHeartbeatChecks } = opts as Fields;
  if (disableHeartbeatChecks) {
    throw unsupported("'disableHeartbeatChecks'", "Raise 'heartbeatTimeout' instead.");
  }
  const registry = type === "Local" ? undefined : { discoverer: { type, options: opts } };
  return { heartbeatInterval, heartbeatTimeout, registry };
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
}
