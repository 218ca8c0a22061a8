import type { Discoverer } from "../core/discoverer";
import { BrokerOptionsError } from "../core/errors";
import { readPartType } from "../core/names";
import { isRecord, type Values } from "../core/records";
import {
  BOOLEAN,
  findProblem,
  integerRule,
  MAX_DELAY,
  numberRule,
  objectRule,
  type Rule,
  type Rules,
} from "../core/settings";
import { createSerializer } from "../serializers";
import { EtcdStore } from "./etcd/etcd-store";
import { KeyDiscoverer } from "./key-discoverer";
import type { KeyStore } from "./key-store";
import { RedisStore } from "./redis/redis-store";

/** Checked by whoever reads it, so that no message shows a password. */
const ANY: Rule = { accepts: () => true, expected: "" };
const SECONDS = numberRule(0, MAX_DELAY / 1000, "seconds");

/** The options of every kind. Those after the first three are Moleculer's, and have no effect. */
const SHARED: Rules = {
  heartbeatInterval: SECONDS,
  heartbeatTimeout: SECONDS,
  serializer: ANY,
  fullCheck: ANY,
  monitor: BOOLEAN,
  disableHeartbeatChecks: BOOLEAN,
  disableOfflineNodeRemoving: BOOLEAN,
  cleanOfflineNodesTimeout: numberRule(0),
};

interface Kind {
  /** Its type names and URL schemes, in lower case. */
  readonly names: readonly string[];
  /** It gets the options, and a URL as `url`. */
  readonly Store?: new (options: Values) => KeyStore;
  readonly rules?: Rules;
}

const REDIS_RULES = { redis: ANY, cluster: ANY, scanLength: integerRule(1) };

/** What the broker option `registry.discoverer` can name. A new discoverer is one more line. */
const KINDS: readonly Kind[] = [
  { names: ["local"] },
  { names: ["redis", "rediss"], Store: RedisStore, rules: REDIS_RULES },
  { names: ["etcd3"], Store: EtcdStore, rules: { etcd: ANY } },
];

const CHOICES = `Use "Local", a redis:// or etcd3:// URL, or { type: "Redis" or "Etcd3", options }.`;

/** How nodes find each other. The heartbeat's settings, in seconds, take the place of the broker's. */
export interface Discovery {
  /** Undefined if the transporter does it all. */
  readonly discoverer: Discoverer | undefined;
  readonly heartbeatInterval: number | undefined;
  readonly heartbeatTimeout: number | undefined;
}

/** What the broker option `registry.discoverer` describes. */
export function createDiscovery(option: unknown): Discovery {
  const { type, options } = isRecord(option) ? option : { type: option, options: undefined };
  const text = type || "Local";
  const isOwn = isRecord(option) && typeof option.init === "function";
  const { name, isUrl } = readPartType(typeof text === "string" && !isOwn ? text : "");
  const kind = KINDS.find(({ names }) => names.includes(name.toLowerCase()));
  if (kind === undefined) {
    throw new BrokerOptionsError(
      `The discoverer ${name && `'${name}' `}is not supported. ${CHOICES}`,
    );
  }
  const url = typeof options === "string" ? options : isUrl ? text : undefined;
  const given = typeof options === "string" ? {} : (options ?? {});
  const rule = objectRule({ ...SHARED, ...kind.rules });
  const problem = findProblem("registry.discoverer.options", given, rule);
  if (problem) throw new BrokerOptionsError(problem);
  const { serializer, heartbeatInterval, heartbeatTimeout } = given as Values;
  const store = kind.Store && new kind.Store({ ...given, url });
  return {
    discoverer: store && new KeyDiscoverer(store, createSerializer(serializer)),
    heartbeatInterval: heartbeatInterval as number | undefined,
    heartbeatTimeout: heartbeatTimeout as number | undefined,
  };
}
