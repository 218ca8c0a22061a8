import { nextTick } from "node:process";
import type { Redis } from "ioredis";
import { messageOf } from "../../core/errors";
import type { MessageListener, Unsubscribe } from "../../core/transporter";
import type { RedisConnection } from "../../redis/redis-connection";
import { isReplyError, ping } from "../../redis/redis-socket";
import type { Client, ClientEvents, Refusal, Subscription } from "../server/dialer";

interface Channel {
  /** Includes those that are leaving, which still get what was on its way. */
  listeners: readonly MessageListener[];
  staying: number;
}

/** What the dialer knows about a pair of connections. */
export interface RedisTraits {
  readonly maxPayload: number;
  readonly site: string | undefined;
  /** The time from which a primary's count of listeners is proof; Infinity if never. */
  readonly countsFrom: number;
}

/** Refusals of every command, which are waited out like an outage. */
const SHUT_OUT = /^(BUSY|NOAUTH)\b/;

/** Redis lets a connection either listen or publish, so a client is two; it breaks when either does. */
export class RedisClient implements Client {
  readonly maxPayload: number;
  readonly site: string | undefined;
  private readonly countsFrom: number;
  private readonly publisher: Redis;
  private readonly channels = new Map<string, Channel>();
  private corked = false;
  private publisherPings = 0;
  /** Settles once the latest message that nobody got has been dealt with. */
  private reporting: Promise<void> | undefined;

  constructor(
    private readonly connection: RedisConnection,
    private readonly subscriber: Redis,
    private readonly events: ClientEvents,
    traits: RedisTraits,
  ) {
    this.maxPayload = traits.maxPayload;
    this.site = traits.site;
    this.countsFrom = traits.countsFrom;
    this.publisher = connection.client;
    subscriber.on("messageBuffer", (topic: Buffer, data: Buffer) => {
      const channel = this.channels.get(topic.toString());
      if (channel) for (const listener of channel.listeners) listener(data);
    });
  }

  get native(): Redis {
    return this.publisher;
  }

  get bytesAhead(): number {
    // Messages do not delay an answer on the other connection.
    return this.publisherPings === 0 ? this.subscriber.stream.bytesRead : 0;
  }

  subscribe({ topic, listener }: Subscription, refused: (refusal: Refusal) => void): Unsubscribe {
    const channel = this.channels.get(topic) ?? { listeners: [], staying: 0 };
    this.channels.set(topic, channel);
    channel.listeners = [...channel.listeners, listener];
    channel.staying++;
    let isStaying = true;
    const leave = (): number => {
      if (isStaying) channel.staying--;
      isStaying = false;
      return channel.staying;
    };
    const remove = (): void => {
      channel.listeners = channel.listeners.filter((other) => other !== listener);
      if (channel.listeners.length === 0 && this.channels.get(topic) === channel)
        this.channels.delete(topic);
    };
    this.subscriber.subscribe(topic).catch((error: unknown) => {
      const refusal = this.refusalIn(error);
      if (!refusal) return;
      leave();
      remove();
      refused(refusal);
    });
    return async () => {
      await this.pingPublisher();
      if (!isStaying) return;
      await (leave() === 0 ? this.subscriber.unsubscribe(topic) : ping(this.subscriber));
      remove();
    };
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    if (!this.corked) {
      // One write for all that this tick publishes.
      this.corked = true;
      this.publisher.stream.cork();
      nextTick(this.uncork);
    }
    const sent = this.publisher.publish(topic, data);
    if (receipt === undefined) return void sent.catch(this.failed);
    sent.then((receivers) => {
      if (Number(receivers) === 0) this.reporting = this.report(receipt).catch(this.failed);
    }, this.failed);
  }

  // In this order, a node has also heard its own messages by the end.
  async flush(): Promise<void> {
    await this.pingPublisher();
    await this.reporting;
    await ping(this.subscriber);
  }

  private async report(receipt: string): Promise<void> {
    // The count leaves out listeners on other servers, and nothing announces a demotion.
    if (performance.now() < this.countsFrom || !(await this.connection.isSettledPrimary())) return;
    // What the absent node sent last may still be on its way over the other connection, and goes first.
    await ping(this.subscriber);
    this.events.undelivered(receipt);
  }

  private async pingPublisher(): Promise<void> {
    this.publisherPings++;
    const complaint = await ping(this.publisher);
    this.publisherPings--;
    if (complaint) this.events.warn(`Redis carries messages, but reports: ${complaint}`);
  }

  private readonly uncork = (): void => {
    this.corked = false;
    this.publisher.stream.uncork();
  };

  private readonly failed = (error: unknown): void => {
    const refusal = this.refusalIn(error);
    // The error names its command, which spares every message a closure.
    if (refusal && isReplyError(error))
      this.events.refused(String(error.command?.args[0]), refusal);
  };

  /** The refusal, if the server refused one command. Any other failure ends the client. */
  private refusalIn(error: unknown): Refusal | undefined {
    const reason = messageOf(error);
    if (isReplyError(error) && !SHUT_OUT.test(reason))
      return { reason, isDenial: /^(NOPERM|ERR unknown command)/.test(reason) };
    // A connection that is closing gives a better reason in a moment.
    if (!/^(Stream isn't writeable|Connection is closed)/.test(reason)) this.events.lost(reason);
    return undefined;
  }
}
