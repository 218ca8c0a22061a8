import type { MessageListener, NodeAddress, Unsubscribe } from "../../core/transporter";

/** A listener that outlives the connections that serve it. */
export interface Subscription {
  readonly topic: string;
  readonly listener: MessageListener;
  readonly queue: string | undefined;
}

/** A server's no to one message or subscription. The connection stays up. */
export interface Refusal {
  /** In the server's words. */
  readonly reason: string;
  /** Whether the account lacks the right, as opposed to the server being short of something. */
  readonly isDenial: boolean;
}

/** What a client reports to the transporter that opened it. */
export interface ClientEvents {
  /** Aborts when the client must end, at any stage: every socket is destroyed at once. */
  readonly signal: AbortSignal;
  readonly node: NodeAddress;
  /** Whether it replaces an earlier client, which the server may still take for alive. */
  readonly isReturn: boolean;
  /** The connection broke. */
  lost(reason: string): void;
  /** The server still works, but is about to shut down. */
  leaving(reason: string): void;
  /** The servers are changing; see `TransporterEvents`. */
  unsettled(reason: string): void;
  /** The server refused a message. */
  refused(topic: string, refusal: Refusal): void;
  undelivered(receipt: string): void;
  /** A line for the log. Repeats are left out. */
  warn(message: string): void;
}

/** One connection to a server. It never reconnects, so nothing stale can be sent later. */
export interface Client {
  readonly maxPayload: number;
  /** The library's own client, on which an event store sends its commands. */
  readonly native?: unknown;
  /** See `Transporter`. */
  readonly site?: string | undefined;
  /** Grows with the bytes that arrive ahead of the answer to a `flush`. */
  readonly bytesAhead: number;
  /** Calls `refused` if the server refuses the subscription, now or later. It has ended then. */
  subscribe(subscription: Subscription, refused: (refusal: Refusal) => void): Unsubscribe;
  publish(topic: string, data: Buffer, receipt?: string): void;
  /** A round trip. Like an `Unsubscribe`, it may never settle once the connection has broken. */
  flush(): Promise<void>;
}

/** Opens clients to one kind of server. */
export interface Dialer {
  /** The product's name, for messages. */
  readonly product: string;
  /** The addresses to try, in order, as `host:port` with no credentials. */
  addresses(): readonly string[];
  dial(address: string, events: ClientEvents): Promise<Client>;
  /** Whether an error from `dial` shows a mistake in the settings, which waiting cannot mend. */
  isRefusal(error: unknown): boolean;
}
