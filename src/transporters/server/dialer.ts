import type { MessageListener, Unsubscribe } from "../../core/transporter";

/** What a client reports to the transporter that opened it. */
export interface ClientEvents {
  /** Aborts when the client must end, at any stage: every socket is destroyed at once. */
  readonly signal: AbortSignal;
  /** The connection broke. */
  lost(reason: string): void;
  /** The server denied a subscription or a message; the connection stays up. */
  denied(operation: "subscribe" | "publish", reason: string): void;
  undelivered(receipt: string): void;
}

/** One connection to a server. It never reconnects, so nothing stale can be sent later. */
export interface Client {
  readonly maxPayload: number;
  /** Grows while the server shows signs of life other than answering `flush`. */
  readonly activity: number;
  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe;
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
