import type { Values } from "../core/records";
import {
  integerRule,
  MAX_DELAY,
  numberRule,
  objectRule,
  type Rule,
  typeRule,
} from "../core/settings";

/** Where durable events are kept, and for how long. Give every node the same values. */
export interface EventStoreOptions {
  /** `"NATS"`, `"Redis"`, `"memory"` or a URL. Default: what goes with the transporter. */
  type?: string;
  /** How to reach the server, as for the transporter of that type. Default: as the transporter does. */
  options?: Values | string;
  /** Milliseconds for which an event is kept, handled or not. Default: 7 days. */
  maxAge?: number;
  /** Events that are kept; the oldest give way. Default 5,000,000, and 250,000 in memory. */
  maxEvents?: number;
  /** Milliseconds within which an event's `id` is stored only once. Default 120000. */
  duplicateWindow?: number;
  /** Milliseconds after which what a dead node was handling goes to another. Default 10000. */
  claimTimeout?: number;
  /** Copies that a JetStream cluster keeps of the streams that this node creates. Default 1. */
  replicas?: number;
}

/** The allowed values of the object form of the option `eventStore`. */
export const EVENT_STORE_RULE = objectRule({
  type: typeRule("string"),
  options: {
    accepts: (value) => typeof value === "string" || typeof value === "object",
    expected: "a URL or an object",
  },
  maxAge: numberRule(100, Infinity, "milliseconds"),
  maxEvents: integerRule(1),
  duplicateWindow: numberRule(100, MAX_DELAY, "milliseconds"),
  claimTimeout: numberRule(100, MAX_DELAY, "milliseconds"),
  replicas: integerRule(1, 5),
} satisfies Record<keyof EventStoreOptions, Rule>);
