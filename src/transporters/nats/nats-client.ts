import { randomUUID } from "node:crypto";
import type { Msg, NatsConnection, ServerInfo, Subscription as NatsSubscription } from "nats";
import { BrokerDisconnectedError, messageOf } from "../../core/errors";
import type { Unsubscribe } from "../../core/transporter";
import { MB } from "../limits";
import type { Client, ClientEvents, Refusal, Subscription } from "../server/dialer";
import { afterPong, hearNotices } from "./nats-notices";
import { publish, readDirectly } from "./nats-shortcuts";

/** A subscription that the server has been asked for. */
interface Interest {
  readonly handle: NatsSubscription;
  refused(refusal: Refusal): void;
}

const DENIAL = /^Permissions Violation for (Publish|Subscription) to "(\S+?)"(?:[ ,]|$)/i;
/** Refusals of a subscription that do not say which. */
const NAMELESS = /^(maximum subscriptions exceeded|Invalid Subject)/i;

/** Milliseconds between requests for receipts. An account may lack that right for good. */
const ASK_FOR_RECEIPTS_EVERY = 30_000;

/** One connection to a NATS server. */
export class NatsClient implements Client {
  readonly maxPayload: number;
  site: string | undefined;
  /** The addresses that the server named last, its own among them until it shuts down. */
  members: readonly string[] = [];
  private readonly inbox: string;
  private readonly socket: { readonly bytesRead: number } | undefined;
  private readonly interests = new Set<Interest>();
  /** Those that the server has not got to yet, oldest first. */
  private readonly unconfirmed: Interest[] = [];
  private receiptsRefusedAt = Infinity;

  constructor(
    private readonly connection: NatsConnection,
    private readonly events: ClientEvents,
    inboxPrefix: string,
  ) {
    this.socket = readDirectly(connection);
    this.maxPayload = connection.info?.max_payload ?? MB;
    this.inbox = `${inboxPrefix}.${randomUUID().replaceAll("-", "").slice(0, 16)}.`;
    this.site = connection.info?.server_id;
    if (connection.info) this.readInfo(connection.info);
    hearNotices(connection, {
      error: (text) => this.readError(text),
      info: (info) => {
        const before = [...this.members].sort().join();
        this.readInfo(info);
        if (before !== [...this.members].sort().join())
          events.unsettled("the members of the NATS cluster have changed");
      },
    });
    this.askForReceipts();
    void connection
      .closed()
      .then((error) => events.lost(error ? messageOf(error) : "the server closed it"));
  }

  get native(): NatsConnection {
    return this.connection;
  }

  get bytesAhead(): number {
    return this.socket?.bytesRead ?? 0;
  }

  subscribe(subscription: Subscription, refused: (refusal: Refusal) => void): Unsubscribe {
    const { topic, queue, listener } = subscription;
    return this.listen(topic, queue, refused, ({ data }) =>
      listener(
        Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length),
      ),
    );
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    if (this.connection.isClosed()) throw new BrokerDisconnectedError();
    publish(this.connection, topic, data, receipt === undefined ? undefined : this.inbox + receipt);
  }

  flush(): Promise<void> {
    if (performance.now() - this.receiptsRefusedAt > ASK_FOR_RECEIPTS_EVERY) this.askForReceipts();
    return this.connection.flush();
  }

  /** The server answers a message that has a reply subject and no listener with status 503. */
  private askForReceipts(): void {
    this.receiptsRefusedAt = Infinity;
    const refused = ({ reason }: Refusal): void => {
      this.receiptsRefusedAt = performance.now();
      this.events.warn(`NATS refused this node its receipts, so failover is slower: ${reason}`);
    };
    this.listen(`${this.inbox}>`, undefined, refused, ({ headers, subject }) => {
      if (headers?.code === 503) this.events.undelivered(subject.slice(this.inbox.length));
    });
  }

  private listen(
    subject: string,
    queue: string | undefined,
    refused: (refusal: Refusal) => void,
    receive: (message: Msg) => void,
  ): Unsubscribe {
    // The client closes a moment before it says so.
    if (this.connection.isClosed()) return () => Promise.resolve();
    const handle = this.connection.subscribe(subject, {
      queue,
      callback: (error, message) => (error ? this.events.lost(error.message) : receive(message)),
    });
    const interest = { handle, refused };
    this.interests.add(interest);
    this.unconfirmed.push(interest);
    afterPong(this.connection, () => this.unconfirmed.shift());
    return async () => {
      if (this.interests.delete(interest)) await handle.drain();
    };
  }

  private readError(reason: string): boolean {
    const [, operation, subject] = DENIAL.exec(reason) ?? [];
    const refusal = { reason, isDenial: operation !== undefined };
    if (operation?.toLowerCase() === "publish") {
      this.events.refused(subject!, refusal);
      return true;
    }
    // When a right is withdrawn from a subscription that is in force, the server gives its number.
    const id = /\(sid "(\d+)"\)/.exec(reason)?.[1];
    const [next] = this.unconfirmed;
    let interest: Interest | undefined;
    if (id) interest = [...this.interests].find(({ handle }) => handle.getID() === Number(id));
    else if (operation || NAMELESS.test(reason)) interest = next;
    if (!interest) {
      // The server closes the connection after most of the others, and the package keeps the reason.
      this.events.warn(`NATS reports: ${reason}`);
      return operation !== undefined;
    }
    if (this.interests.delete(interest)) {
      interest.handle.unsubscribe();
      interest.refused(refusal);
    }
    return true;
  }

  private readInfo({ connect_urls: members = [], cluster, ldm }: ServerInfo): void {
    this.members = members;
    // Only a cluster that names its members lets a client see that a route is cut.
    if (cluster && members.length > 1) this.site = cluster;
    if (ldm) this.events.leaving("it is in lame duck mode");
  }
}
