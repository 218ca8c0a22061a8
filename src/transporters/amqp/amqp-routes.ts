import type { NodeAddress } from "../../core/transporter";
import { partsOf, substituteFor } from "../server/topic-names";

/** How the messages of one topic travel. */
export interface Route {
  /** Empty for the default exchange, which gives a message to the queue that `key` names. */
  readonly exchange: string;
  readonly key: string;
  /** The exchange's type, or else whose queue it is: one node's, or that of all who serve something. */
  readonly type: "fanout" | "direct" | "node" | "requests" | "events";
}

/** Bytes in the name of a queue or an exchange, and in a routing key. */
const MAX_NAME = 255;

const SHARED: Readonly<Record<string, Route["type"]>> = { REQB: "requests", EVENTB: "events" };

/** The name itself, unless it is too long for AMQP. */
export function fit(name: string): string {
  return Buffer.byteLength(name) > MAX_NAME ? substituteFor(name) : name;
}

/**
 * As in Moleculer, what is for everyone goes to a fanout exchange, and the rest to a queue of the
 * topic's name. Frames go through an exchange too: a node binds all exchanges to one queue, and
 * only within a queue do messages keep their order.
 */
export function routeOf(topic: string, node: NodeAddress): Route {
  const { kind, target } = partsOf(topic, node) ?? {};
  if (target === undefined) return { exchange: fit(topic), key: "", type: "fanout" };
  if (kind === "FRAME")
    return { exchange: fit(`${node.prefix}.FRAME`), key: fit(target), type: "direct" };
  return { exchange: "", key: fit(topic), type: SHARED[kind!] ?? "node" };
}
