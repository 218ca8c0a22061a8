import { randomUUID } from "node:crypto";
import type * as Amqp from "amqplib";
import type { ClientEvents } from "../server/dialer";
import { type AmqpTransporterOptions, sharedQueueOptions } from "./amqp-options";
import { fit, type Route } from "./amqp-routes";

/**
 * A node's own queue goes when its consumer does, so the server returns what is sent to a dead node.
 * One that a crash of the server leaves behind expires. It is not exclusive, since a connection
 * that is half dead would keep it locked; RabbitMQ 4 then wants it durable.
 */
const NODE_QUEUE = { durable: true, autoDelete: true, expires: 120_000 };

const PRECONDITION_FAILED = 406;

/**
 * Declares queues, exchanges and bindings, one step after the other. It has a channel of its own,
 * since a server refuses by closing the channel.
 */
export class Topology {
  /** The queue of this connection alone, to which every exchange that it listens to is bound. */
  readonly inbox: string;
  /** Settles once every step so far has. It never rejects. */
  done: Promise<unknown> = Promise.resolve();
  private channel: Amqp.Channel | undefined;
  private readonly exchanges = new Set<string>([""]);

  constructor(
    private readonly connection: Amqp.ChannelModel,
    private readonly options: AmqpTransporterOptions,
    private readonly events: Pick<ClientEvents, "node" | "isReturn">,
  ) {
    const { prefix, nodeID } = events.node;
    this.inbox = fit(`${prefix}.INBOX.${nodeID}.${randomUUID()}`);
  }

  /** Runs a step after those before it. Only a step may call the methods that declare and bind. */
  step<T>(work: () => Promise<T>): Promise<T> {
    const result = this.done.then(work);
    this.done = result.catch(() => {});
    return result;
  }

  hasExchange({ exchange }: Route): boolean {
    return this.exchanges.has(exchange);
  }

  async declareInbox(): Promise<void> {
    await (await this.open()).assertQueue(this.inbox, { exclusive: true, durable: false });
  }

  async declareExchange(route: Route): Promise<void> {
    if (this.hasExchange(route)) return;
    const channel = await this.open();
    await channel.assertExchange(route.exchange, route.type, this.options.exchangeOptions);
    this.exchanges.add(route.exchange);
  }

  async bind(route: Route): Promise<void> {
    await this.declareExchange(route);
    await (await this.open()).bindQueue(this.inbox, route.exchange, route.key);
  }

  async unbind({ exchange, key }: Route): Promise<void> {
    await (await this.open()).unbindQueue(this.inbox, exchange, key);
  }

  async declareQueue({ key: name, type }: Route): Promise<void> {
    const declare = async (options: object): Promise<number> =>
      (await (await this.open()).assertQueue(name, options)).consumerCount;
    if (type !== "node")
      return void (await declare(sharedQueueOptions(this.options, type === "events")));
    const { isReturn } = this.events;
    try {
      // After an outage, a consumer is this node's old connection, and would take every other message.
      if ((await declare(NODE_QUEUE)) === 0 || !isReturn) return;
    } catch (error) {
      // A Moleculer node of this ID has left its queue behind.
      if ((error as { code?: unknown }).code !== PRECONDITION_FAILED) throw error;
    }
    await (await this.open()).deleteQueue(name, { ifUnused: !isReturn });
    await declare(NODE_QUEUE);
  }

  private async open(): Promise<Amqp.Channel> {
    if (this.channel) return this.channel;
    const channel = await this.connection.createChannel();
    // The step that caused it rejects with the same error.
    channel.on("error", () => (this.channel = undefined));
    return (this.channel = channel);
  }
}
