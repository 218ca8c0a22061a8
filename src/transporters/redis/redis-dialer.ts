import { nextTick } from "node:process";
import type { Redis } from "ioredis";
import { messageOf } from "../../core/errors";
import type { MessageListener, Unsubscribe } from "../../core/transporter";
import { isLoginMistake, type RedisServer } from "../../redis/redis-server";
import type { Dialer, Client, ClientEvents } from "../server/dialer";
import { isTlsMistake } from "../server/tls-mistake";

// Redis gives no reason when it drops a listener.
const OVERFLOW_HINT =
  " (if this follows bursts of large messages, raise the server's 'client-output-buffer-limit pubsub')";

interface Channel {
  /** Includes those that are leaving, which still get what was on its way. */
  listeners: readonly MessageListener[];
  staying: number;
}

/** Redis lets a connection either listen or publish, so a client is two; it breaks when either does. */
class RedisClient implements Client {
  activity = 0;
  private readonly channels = new Map<string, Channel>();
  private corked = false;
  private publisherPings = 0;

  constructor(
    private readonly publisher: Redis,
    private readonly subscriber: Redis,
    private readonly events: ClientEvents,
    readonly maxPayload: number,
  ) {
    subscriber.on("messageBuffer", (topic: Buffer, data: Buffer) => {
      // A message says nothing about the other connection.
      if (this.publisherPings === 0) this.activity++;
      const channel = this.channels.get(topic.toString());
      if (channel) for (const listener of channel.listeners) listener(data);
    });
  }

  subscribe(topic: string, listener: MessageListener): Unsubscribe {
    const channel = this.channels.get(topic) ?? { listeners: [], staying: 0 };
    this.channels.set(topic, channel);
    channel.listeners = [...channel.listeners, listener];
    if (channel.staying++ === 0) {
      this.subscriber.subscribe(topic).catch((error: unknown) => this.failed("subscribe", error));
    }
    return async () => {
      await this.pingPublisher();
      await (--channel.staying === 0 ? this.subscriber.unsubscribe(topic) : this.subscriber.ping());
      channel.listeners = channel.listeners.filter((other) => other !== listener);
      if (channel.listeners.length === 0) this.channels.delete(topic);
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
    if (receipt === undefined) return void sent.catch(this.publishFailed);
    sent.then((receivers) => {
      if (Number(receivers) === 0) this.report(receipt);
    }, this.publishFailed);
  }

  // In this order, a node has also heard its own messages by the end.
  async flush(): Promise<void> {
    await this.pingPublisher();
    await this.subscriber.ping();
  }

  /** What the absent node sent last may still be on its way over the other connection, and goes first. */
  private report(receipt: string): void {
    this.subscriber.ping().then(() => this.events.undelivered(receipt), this.publishFailed);
  }

  private async pingPublisher(): Promise<void> {
    this.publisherPings++;
    await this.publisher.ping();
    this.publisherPings--;
  }

  private readonly uncork = (): void => {
    this.corked = false;
    this.publisher.stream.uncork();
  };

  private readonly publishFailed = (error: unknown): void => this.failed("publish", error);

  private failed(operation: "subscribe" | "publish", error: unknown): void {
    const reason = messageOf(error);
    if (reason.startsWith("NOPERM")) this.events.denied(operation, reason);
    // A connection that is closing gives a better reason in a moment.
    else if (!reason.startsWith("Stream isn't writeable")) this.events.lost(reason);
  }
}

/** Connects to one Redis server. */
export class RedisDialer implements Dialer {
  readonly product = "Redis";

  constructor(
    private readonly server: RedisServer,
    private readonly maxPayload: number,
  ) {}

  addresses(): readonly string[] {
    return [this.server.address];
  }

  async dial(_address: string, events: ClientEvents): Promise<Client> {
    const connect = (hint: string): Promise<Redis> =>
      this.server.connect(events.signal, (reason) => events.lost(reason + hint));
    const [publisher, subscriber] = await Promise.all([connect(""), connect(OVERFLOW_HINT)]);
    return new RedisClient(publisher, subscriber, events, this.maxPayload);
  }

  isRefusal(error: unknown): boolean {
    return isLoginMistake(error) || isTlsMistake(error);
  }
}
