import {
  BrokerDisconnectedError,
  messageOf,
  MoleculerError,
  MoleculerRetryableError,
} from "../../core/errors";
import type { TransporterEvents, Unsubscribe } from "../../core/transporter";
import { checkRoom, MB } from "../limits";
import type { Dialer, Client, Refusal, Subscription } from "./dialer";
import type { QuietLog } from "./quiet-log";
import { NO_NODE } from "./topic-names";

/** When a server counts as gone; all in milliseconds, except the count. */
export interface Timeouts {
  readonly connectTimeout: number;
  readonly pingInterval: number;
  readonly maxPingOut: number;
}

/** What a session needs from the transporter that opened it. */
export interface SessionOwner {
  readonly events: TransporterEvents;
  readonly log: QuietLog;
  /** The server is about to shut down. */
  leaving(session: Session): void;
  /** A subscription that the server had refused is in force. */
  healed(session: Session): void;
  ended(session: Session, reason: string): void;
}

/** Bytes between two pings that count as a backlog, behind which an answer may be waiting. */
const BACKLOG = 64 * 1024;
/** How many times longer an answer may take behind a backlog. Our own bytes may be getting lost. */
const BACKLOG_PATIENCE = 4;

/** Bytes after which a round trip finds out how much the server has taken. */
const CONFIRM_EVERY = MB;

/** The life of one client: opening it, watching that it answers, and failing what waits when it ends. */
export class Session {
  /** Why the session has ended, once it has. */
  endReason: string | undefined;
  /** Why the server is about to shut down, if it has said so. */
  leaving: string | undefined;
  /** Whether it ended because the server stopped answering. */
  fellSilent = false;
  private readonly controller = new AbortController();
  private readonly attached = new Map<Subscription, Unsubscribe>();
  /** Subscriptions that the server refused. They are asked for again with each ping. */
  private readonly refused = new Set<Subscription>();
  private readonly waiting = new Set<(error: Error) => void>();
  /** Private to the language, so that logging a transporter does not print credentials. */
  #client: Client | undefined;
  /** Messages that came before `release`, when their listeners could not have answered yet. */
  private held: (() => void)[] | undefined = [];
  private timer: NodeJS.Timeout | undefined;
  private silentPings = 0;
  private unsent = 0;
  private unconfirmed = 0;
  /** For the next `flush` to reject with. */
  private refusedSubscription: Error | undefined;

  constructor(
    private readonly dialer: Dialer,
    readonly address: string,
    private readonly timeouts: Timeouts,
    private readonly owner: SessionOwner,
  ) {}

  /** The library's own client, while the session lasts. */
  get native(): unknown {
    return this.#client?.native;
  }

  get isOver(): boolean {
    return this.endReason !== undefined;
  }

  /** Connects, within `timeout` milliseconds. */
  async dial(timeout: number, isReturn: boolean): Promise<Client> {
    const { owner } = this;
    const { events, log } = owner;
    this.endAfter(timeout);
    const client = await this.whileOpen(
      this.dialer.dial(this.address, {
        signal: this.controller.signal,
        node: events.node ?? NO_NODE,
        isReturn,
        lost: (reason) => this.end(reason),
        leaving: (reason) => {
          if (this.isOver || this.leaving !== undefined) return;
          this.leaving = reason;
          owner.leaving(this);
        },
        unsettled: (reason) => {
          if (!this.isOver) events.unsettled?.(reason);
        },
        refused: (topic, refusal) => {
          if (this.isOver) return;
          const error = this.errorFor("publish", topic, refusal);
          log.write("error", error.message);
          events.refused?.(topic, error);
        },
        undelivered: (receipt) => {
          if (!this.isOver) events.undelivered(receipt);
        },
        warn: (message) => log.write("warn", message),
      }),
    );
    clearTimeout(this.timer);
    if (this.isOver) throw this.brokenError();
    return (this.#client = client);
  }

  /** Subscribes, and starts to watch the server. After an outage, a refusal is only logged. */
  async start(subscriptions: Iterable<Subscription>, isReturn: boolean): Promise<void> {
    if (this.isOver) throw this.brokenError();
    this.endAfter(this.timeouts.connectTimeout);
    for (const subscription of subscriptions) this.attach(subscription);
    for (let count = -1; count !== this.attached.size;) {
      count = this.attached.size;
      await this.roundTrip();
    }
    clearTimeout(this.timer);
    if (isReturn) this.refusedSubscription = undefined;
    if (this.#client) this.watch(this.#client);
  }

  /** Delivers the messages that were held back, and all later ones as they come. */
  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const deliver of held) deliver();
  }

  attach(subscription: Subscription, isRetry = false): void {
    if (!this.#client || this.isOver) return;
    const { topic, listener, queue } = subscription;
    const receive = (data: Buffer): void => {
      if (this.held) this.held.push(() => receive(data));
      else if (this.#client) listener(data);
    };
    const unsubscribe = this.#client.subscribe({ topic, queue, listener: receive }, (refusal) => {
      if (this.isOver || this.attached.get(subscription) !== unsubscribe) return;
      const error = this.errorFor("subscribe", topic, refusal);
      this.refused.add(subscription);
      if (!isRetry) this.refusedSubscription ??= error;
      this.owner.log.write("error", error.message);
    });
    this.attached.set(subscription, unsubscribe);
  }

  async detach(subscription: Subscription): Promise<void> {
    const unsubscribe = this.attached.get(subscription);
    this.attached.delete(subscription);
    this.refused.delete(subscription);
    if (!unsubscribe || this.isOver) return;
    // A connection that ends takes its subscriptions with it, which is all that was asked.
    await this.whileOpen(unsubscribe()).catch(() => {});
  }

  /** Resolves once the server has dropped every subscription. */
  async detachAll(): Promise<void> {
    await Promise.all([...this.attached.keys()].map((each) => this.detach(each)));
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    const client = this.#client;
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
    const refusal = this.refusedSubscription;
    this.refusedSubscription = undefined;
    if (refusal) throw refusal;
  }

  /** Ends the session at once. Its sockets close too, unless the server has only fallen silent. */
  end(reason: string): void {
    if (this.isOver) return;
    this.endReason = reason;
    this.#client = undefined;
    clearTimeout(this.timer);
    // The server may still hear of a close. It would then tell the other nodes that nobody listens
    // here, and they would give this one up. So the sockets stay until the next session listens.
    if (this.fellSilent) this.timer = setTimeout(() => this.close(), this.timeouts.connectTimeout);
    else this.close();
    for (const reject of this.waiting) reject(this.brokenError());
    this.waiting.clear();
    this.owner.ended(this, reason);
  }

  /** Destroys the sockets of a session that has ended. */
  close(): void {
    clearTimeout(this.timer);
    this.controller.abort(this.endReason);
  }

  private async roundTrip(): Promise<void> {
    if (!this.#client) throw this.brokenError();
    const covered = this.unconfirmed;
    this.unconfirmed = 0;
    try {
      await this.whileOpen(this.#client.flush());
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

  private endAfter(timeout: number): void {
    this.timer = setTimeout(() => this.end(`no answer within ${timeout} ms`), timeout);
  }

  // Counts ticks rather than time, so that a stall of this process is not blamed on the server.
  private watch(client: Client): void {
    const { pingInterval, maxPingOut } = this.timeouts;
    let { bytesAhead } = client;
    this.timer = setInterval(() => {
      const hasBacklog = client.bytesAhead - bytesAhead >= BACKLOG;
      bytesAhead = client.bytesAhead;
      if (this.silentPings >= maxPingOut) {
        this.fellSilent = true;
        return this.end(`no answer to ${maxPingOut} pings`);
      }
      this.silentPings += hasBacklog ? 1 / BACKLOG_PATIENCE : 1;
      if (this.refused.size === 0) this.ping();
      else this.subscribeAgain().catch(() => {});
    }, pingInterval);
  }

  private async subscribeAgain(): Promise<void> {
    const again = [...this.refused];
    this.refused.clear();
    for (const subscription of again) this.attach(subscription, true);
    await this.roundTrip();
    const healed = again.filter((each) => this.attached.has(each) && !this.refused.has(each));
    if (healed.length === 0) return;
    if (this.refused.size === 0) this.refusedSubscription = undefined;
    const topics = healed.map(({ topic }) => topic).join(", ");
    this.owner.events.logger.info(`${this.dialer.product} now lets this node listen to ${topics}.`);
    this.owner.healed(this);
  }

  private errorFor(operation: string, topic: string, { reason, isDenial }: Refusal): Error {
    const { product } = this.dialer;
    if (isDenial) {
      const message = `${product} denied this node the right to ${operation} to '${topic}': ${reason}`;
      return new MoleculerError(message, 403, "TRANSPORTER_DENIED");
    }
    const message = `${product} refused to let this node ${operation} to '${topic}': ${reason}`;
    return new MoleculerRetryableError(message, 503, "TRANSPORTER_REFUSED");
  }

  private whileOpen<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.isOver) reject(this.brokenError());
      else this.waiting.add(reject);
      void work.then(resolve, reject).finally(() => this.waiting.delete(reject));
    });
  }

  private brokenError(): Error {
    return new BrokerDisconnectedError(`The connection ended: ${this.endReason}.`);
  }
}
