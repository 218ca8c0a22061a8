import { createHash } from "node:crypto";
import type { NodeAddress } from "../../core/transporter";

/** A topic of the protocol, taken apart. */
export interface TopicParts {
  /** Such as `REQ` or `HEARTBEAT`. */
  readonly kind: string;
  /** The node, action or group that it is for; undefined if it is for everyone. */
  readonly target: string | undefined;
}

/** Stands for the node of a transporter that is used without a broker. */
export const NO_NODE: NodeAddress = { nodeID: "", prefix: "MOL" };

/** Topics whose server-side name is remembered; past it the memory starts afresh. */
const MAX_REMEMBERED = 50_000;

/** Takes a topic apart. Gives nothing for one that does not begin with the node's prefix. */
export function partsOf(topic: string, { prefix }: NodeAddress): TopicParts | undefined {
  if (!topic.startsWith(`${prefix}.`)) return undefined;
  const dot = topic.indexOf(".", prefix.length + 1);
  const kind = topic.slice(prefix.length + 1, dot === -1 ? undefined : dot);
  return { kind, target: dot === -1 ? undefined : topic.slice(dot + 1) };
}

/** A name that a server takes in place of one that it would refuse: a readable start, and a hash. */
export function substituteFor(name: string): string {
  const hash = createHash("sha256").update(name).digest("hex").slice(0, 24);
  return `${name.replace(/[^\w.-]/g, "-").slice(0, 200)}-${hash}`;
}

/** Keeps the results of a function of a topic, which is on the path of every message. */
export function remembered<T>(compute: (topic: string) => T): (topic: string) => T {
  const known = new Map<string, T>();
  return (topic) => {
    let result = known.get(topic);
    if (result === undefined) {
      if (known.size >= MAX_REMEMBERED) known.clear();
      known.set(topic, (result = compute(topic)));
    }
    return result;
  };
}
