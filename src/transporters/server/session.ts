import { BrokerDisconnectedError, messageOf, MoleculerError } from "../../core/errors";
import type { MessageListener, TransporterEvents, Unsubscribe } from "../../core/transporter";
import { checkRoom, MB } from "../limits";
import type { Dialer, Client } from "./dialer";

/** A listener that outlives the connections that serve it. */
export interface Subscription {
  readonly topic: string;
  readonly listener: MessageListener;
  readonly queue: string | undefined;
}

/** When a server counts as gone; all in milliseconds, except the count. */
export interface Timeouts {
  readonly connectTimeout: number;
  readonly pingInterval: number;
  readonly maxPingOut: number;
}

/** Bytes after which a round trip finds out how much the server has taken. */
const CONFIRM_EVERY = MB;

/** The life of one client: opening it, watching that it answers, and failing what waits when it ends. */
export class Session {
  /** Resolves with the reason once the client has ended. */
  readonly ended: Promise<string>;
  private readonly controller = new AbortController();
  private readonly attached = new Map<Subscription, Unsubscribe>();
  private readonly waiting = new Set<(error: Error) => void>();
  private client: Client | undefined;
  /** Messages that came before `release`, when their listeners could not have answered yet. */
  private held: (() => void)[] | undefined = [];
  private timer: NodeJS.Timeout | undefined;
  private silentPings = 0;
  private unsent = 0;
  private unconfirmed = 0;
  private lastDenial = "";
  private deniedSubscription: Error | undefined;

  constructor(
    private readonly events: TransporterEvents,
    private readonly timeouts: Timeouts,
    private readonly onEnd: (reason: string) => void,
  ) {
    const { signal } = this.controller;
    this.ended = new Promise((resolve) => {
      signal.addEventListener("abort", () => resolve(signal.reason as string));
    });
  }

  get isOver(): boolean {
    return this.controller.signal.aborted;
  }

  /** Connects and subscribes. Resolves with the server's payload limit. */
  async open(
    dialer: Dialer,
    address: string,
    subscriptions: Iterable<Subscription>,
  ): Promise<number> {
    const { connectTimeout } = this.timeouts;
    this.timer = setTimeout(
      () => this.end(`no answer within ${connectTimeout} ms`),
      connectTimeout,
    );
    const client = await this.whileOpen(
      dialer.dial(address, {
        signal: this.controller.signal,
        lost: (reason) => this.end(reason),
        denied: (operation, reason) =>
          this.denied(
            operation,
            `${dialer.product} denied this node the right to ${operation}: ${reason}`,
          ),
        undelivered: (receipt) => {
          if (!this.isOver) this.events.undelivered(receipt);
        },
      }),
    );
    this.client = client;
    for (const subscription of subscriptions) this.attach(subscription);
    for (let count = -1; count !== this.attached.size;) {
      count = this.attached.size;
      await this.roundTrip();
    }
    clearTimeout(this.timer);
    if (!this.isOver) this.watch(client);
    return client.maxPayload;
  }

  /** Delivers the messages that were held back, and all later ones as they come. */
  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const deliver of held) deliver();
  }

  attach(subscription: Subscription): void {
    if (!this.client || this.isOver) return;
    const { topic, listener, queue } = subscription;
    const receive = (data: Buffer): void => {
      if (this.held) this.held.push(() => receive(data));
      else if (this.client) listener(data);
    };
    this.attached.set(subscription, this.client.subscribe(topic, receive, queue));
  }

  async detach(subscription: Subscription): Promise<void> {
    const unsubscribe = this.attached.get(subscription);
    this.attached.delete(subscription);
    if (!unsubscribe || this.isOver) return;
    // A connection that ends takes its subscriptions with it, which is all that was asked.
    await this.whileOpen(unsubscribe()).catch(() => {});
  }

  /** Resolves once the server has dropped every subscription. */
  async detachAll(): Promise<void> {
    await Promise.all([...this.attached.keys()].map((each) => this.detach(each)));
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    const { client } = this;
    if (!client) throw new BrokerDisconnectedError();
    checkRoom(data.length, client.maxPayload, this.unsent);
    client.publish(topic, data, receipt);
    const size = data.length + topic.length;
    this.unsent += size;
    this.unconfirmed += size;
    if (this.unconfirmed >= CONFIRM_EVERY) this.ping();
  }

  async flush(): Promise<void> {
    await this.roundTrip();
    const denial = this.deniedSubscription;
    this.deniedSubscription = undefined;
    if (denial) throw denial;
  }

  /** Ends the client at once. */
  end(reason: string): void {
    if (this.isOver) return;
    clearTimeout(this.timer);
    this.client = undefined;
    this.controller.abort(reason);
    for (const reject of this.waiting) reject(this.brokenError());
    this.waiting.clear();
    this.onEnd(reason);
  }

  private async roundTrip(): Promise<void> {
    if (!this.client) throw this.brokenError();
    const covered = this.unconfirmed;
    this.unconfirmed = 0;
    try {
      await this.whileOpen(this.client.flush());
    } catch (error) {
      this.end(messageOf(error));
      throw this.brokenError();
    }
    this.unsent -= covered;
    this.silentPings = 0;
  }

  private ping(): void {
    // A failure has ended the session, which is how it gets reported.
    this.roundTrip().catch(() => {});
  }

  // Counts ticks rather than time, so that a stall of this process is not blamed on the server.
  private watch(client: Client): void {
    const { pingInterval, maxPingOut } = this.timeouts;
    let activity = client.activity;
    this.timer = setInterval(() => {
      if (client.activity !== activity) this.silentPings = 0;
      activity = client.activity;
      if (this.silentPings++ < maxPingOut) this.ping();
      else this.end(`no answer to ${maxPingOut} pings`);
    }, pingInterval);
  }

  private denied(operation: string, message: string): void {
    if (operation === "subscribe") {
      this.deniedSubscription ??= new MoleculerError(message, 403, "TRANSPORTER_DENIED");
    }
    if (message !== this.lastDenial) this.events.logger.error(message);
    this.lastDenial = message;
  }

  private whileOpen<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.isOver) reject(this.brokenError());
      else this.waiting.add(reject);
      void work.then(resolve, reject).finally(() => this.waiting.delete(reject));
    });
  }

  private brokenError(): Error {
    return new BrokerDisconnectedError(`The connection ended: ${this.controller.signal.reason}.`);
  }
}
