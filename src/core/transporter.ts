import type { Logger } from "./logger";
import type { Values } from "./records";

/** Receives one message. It must not throw. */
export type MessageListener = (data: Buffer) => void;

/** Ends a subscription; messages already on their way still arrive before it resolves. */
export type Unsubscribe = () => Promise<void>;

/** Who a transporter carries messages for. Each topic is `<prefix>.<kind>` or `<prefix>.<kind>.<target>`. */
export interface NodeAddress {
  readonly nodeID: string;
  readonly prefix: string;
}

/** The node that a transporter serves. One that has no server needs it to introduce the node. */
export interface LocalNode extends NodeAddress {
  readonly namespace: string;
  readonly instanceID: string;
  readonly protocol: string;
  /** The topic of a kind of packet, for everyone or for one node. */
  topic(kind: string, target?: string): string;
  /** Serializes a packet with its `ver` and its `sender`, which is this node by default. */
  encode(type: string, packet: object, sender?: string): Buffer | string;
  /** Throws if `data` is malformed. */
  decode(type: string, data: Buffer): unknown;
}

/** What a transporter tells its broker. */
export interface TransporterEvents {
  readonly logger: Logger;
  /** For a transporter that treats topics by their parts. A broker always gives a `LocalNode`. */
  readonly node?: NodeAddress | LocalNode;
  /** The connection broke; messages in both directions may have been lost. */
  disconnected(): void;
  /** The connection is back, and every subscription is in force again. */
  reconnected(): void;
  /**
   * Nobody got the message published with this receipt. It must be certain, since the message's
   * calls may go to another node. Reported in publishing order.
   */
  undelivered(receipt: string): void;
  /**
   * The servers are changing: one has left or joined their cluster, or a failover is under way. For
   * a while, a node that does not listen may be cut off, and not dead.
   */
  unsettled?(reason: string): void;
  /** The server refused a message to this topic, and the connection stays up. */
  refused?(topic: string, error: Error): void;
  /** A connection to this one node has opened. It may have missed broadcasts until now. */
  reached?(nodeID: string): void;
  /** The connection to this one node broke. That is no proof of its death: the broker probes it. */
  lost?(nodeID: string): void;
  /** This node's INFO packet, for a transporter that spreads it itself. Undefined if it is too large. */
  describe?(): Buffer | string | undefined;
}

/**
 * Carries bytes on topics. Messages from one publisher arrive in order, across topics too where
 * the server allows it, and a publisher hears its own messages. It can connect again after
 * `disconnect`.
 */
export interface Transporter {
  /** Largest message in bytes; valid once connected. */
  readonly maxPayload: number;
  /** Whether `subscribe` supports queue groups, and the wildcards `*` and `>` with them. */
  readonly hasQueueGroups: boolean;
  /** False if queue groups take no wildcards. The sender then balances the events that need one. */
  readonly hasQueueWildcards?: boolean;
  /** False if the server cannot tell that nobody got a message; valid once connected. */
  readonly reportsUndelivered?: boolean;
  /** Milliseconds without news after which a joining node takes its peers as known. Default 25. */
  readonly discoveryTime?: number;
  /**
   * Names the servers among which every cut is reported through `unsettled`; valid once connected.
   * A node of another site that does not listen may be cut off. Default: there is one site.
   */
  readonly site?: string;
  /**
   * Resolves once connected. It keeps trying while the server is unreachable, and rejects on wrong
   * credentials or when `disconnect` is called. From then on it reconnects for as long as it takes.
   */
  connect(events: TransporterEvents): Promise<void>;
  /** Sends what is buffered, if it can within a second or two, then ends every connection and timer. */
  disconnect(): Promise<void>;
  /** Starts listening; in force once a later `flush` resolves. One member of a `queue` gets each message. */
  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe;
  /**
   * Sends a message; a string goes as UTF-8. The caller never changes `data` afterwards. Throws if
   * there is no connection or too much is unsent. A `receipt` (digits and dots) asks for `undelivered`;
   * one that ends in `.0` marks a probe, which matters most where reports are costly.
   */
  publish(topic: string, data: Buffer | string, receipt?: string): void;
  /** Resolves once the server has handled everything sent so far; rejects if the connection breaks. */
  flush(): Promise<void>;
  /** The default of the broker option `eventStore`. Without it, durable events need that option. */
  eventStore?(): { type: string; options: Values };
}

/** Largest message that any node sends or reads, in bytes: the most that NATS can be set to carry. */
export const MAX_MESSAGE_SIZE = 64 * 1024 * 1024;
