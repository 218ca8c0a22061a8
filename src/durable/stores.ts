import { BrokerOptionsError } from "../core/errors";
import { readPartType } from "../core/names";
import { isRecord, type Values } from "../core/records";
import { findProblem, layered } from "../core/settings";
import type { Transporter } from "../core/transporter";
import type * as Memory from "./memory/memory-store";
import type * as Nats from "./nats/jetstream-store";
import { EVENT_STORE_RULE, type EventStoreOptions } from "./options";
import type * as Redis from "./redis/redis-store";
import type { EventStore, StoreSettings } from "./store";

interface Kind {
  /** Its type names and URL schemes, in lower case. */
  readonly names: readonly string[];
  readonly maxEvents: number;
  load(): new (settings: StoreSettings, options: never) => EventStore;
}

const MEMORY: Kind = {
  names: ["memory"],
  maxEvents: 250_000,
  load: () => (require("./memory/memory-store") as typeof Memory).MemoryStore,
};

/** What the broker option `eventStore` can name. A new store is one more entry. */
const KINDS: readonly Kind[] = [
  MEMORY,
  {
    names: ["nats", "tls", "jetstream"],
    maxEvents: 5_000_000,
    load: () => (require("./nats/jetstream-store") as typeof Nats).JetStreamStore,
  },
  {
    names: ["redis", "rediss"],
    maxEvents: 5_000_000,
    load: () => (require("./redis/redis-store") as typeof Redis).RedisStore,
  },
];

const DEFAULTS = {
  maxAge: 7 * 24 * 3600_000,
  duplicateWindow: 120_000,
  claimTimeout: 10_000,
  replicas: 1,
};

const CHOICES = `Use a nats:// or redis:// URL, "memory", or { type, options }.`;

/** A store that is chosen but not yet loaded. */
export interface StoreChoice {
  /** Whether other nodes of the cluster cannot see it. */
  readonly isIsolated: boolean;
  /** Each store that it builds reaches the same data. */
  build(): { store: EventStore; settings: StoreSettings };
}

function kindOf(type: string): Kind {
  const { name } = readPartType(type);
  const kind = KINDS.find(({ names }) => names.includes(name.toLowerCase()));
  if (kind !== undefined) return kind;
  throw new BrokerOptionsError(
    `The event store ${name && `'${name}' `}is not supported. ${CHOICES}`,
  );
}

function readOption(option: unknown): EventStoreOptions {
  if (!option) return {};
  if (typeof option === "string") return { type: option };
  const problem = isRecord(option)
    ? findProblem("eventStore", option, EVENT_STORE_RULE)
    : `The option 'eventStore' is not understood. ${CHOICES}`;
  if (problem !== undefined) throw new BrokerOptionsError(problem);
  return option;
}

/**
 * The store that the option `eventStore` names, or else the one that goes with the transporter.
 * Undefined if there is neither. Throws for a wrong option.
 */
export function chooseStore(
  option: unknown,
  transporter: Transporter | undefined,
  { namespace, logger }: Pick<StoreSettings, "namespace" | "logger">,
): StoreChoice | undefined {
  const { type, options, ...tuning } = readOption(option);
  const implied = transporter ? transporter.eventStore?.() : { type: "memory", options: {} };
  const name = type || implied?.type;
  if (name === undefined) return undefined;
  const kind = kindOf(name);
  const follows = implied !== undefined && kindOf(implied.type) === kind;
  const given: Values | undefined = typeof options === "string" ? { url: options } : options;
  const reach = readPartType(name).isUrl
    ? { ...given, url: name }
    : (given ?? (follows ? implied.options : {}));
  const choice: StoreChoice = {
    isIsolated: kind === MEMORY && !follows,
    build() {
      const limits = layered({ ...DEFAULTS, maxEvents: kind.maxEvents }, tuning);
      const settings = { ...limits, namespace, logger };
      return { store: new (kind.load())(settings, reach as never), settings };
    },
  };
  // Building a store checks its address and opens nothing.
  if (type || options) choice.build();
  return choice;
}
