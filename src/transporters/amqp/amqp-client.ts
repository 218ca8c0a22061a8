import type * as Amqp from "amqplib";
import { messageOf } from "../../core/errors";
import type { MessageListener, Unsubscribe } from "../../core/transporter";
import type { Client, ClientEvents, Refusal, Subscription } from "../server/dialer";
import { Listeners } from "../server/listeners";
import { remembered } from "../server/topic-names";
import type { AmqpTransporterOptions } from "./amqp-options";
import { type Route, routeOf } from "./amqp-routes";
import type { Topology } from "./amqp-topology";

const ACCESS_REFUSED = 403;
const EMPTY = Buffer.alloc(0);

/** One connection to an AMQP server. One channel publishes and consumes, which keeps both in order. */
export class AmqpClient implements Client {
  bytesAhead = 0;
  private readonly routeOf: (topic: string) => Route;
  /** Of what comes through the inbox, by exchange and routing key. */
  private readonly listeners = new Listeners();
  /** Who waits for each marker that this connection has sent to its own inbox, oldest first. */
  private readonly markers: (() => void)[] = [];
  /** Messages that wait, in order, while an exchange is declared: a missing one closes the channel. */
  private held: Promise<void> | undefined;
  /** The queue in which Moleculer nodes answer, while it is consumed. */
  private answers: string | undefined;

  constructor(
    private readonly channel: Amqp.Channel,
    private readonly topology: Topology,
    private readonly options: AmqpTransporterOptions,
    readonly maxPayload: number,
    private readonly events: ClientEvents,
  ) {
    this.routeOf = remembered((topic) => routeOf(topic, events.node));
    channel.on("return", ({ properties }: Amqp.Message) => {
      if (typeof properties.messageId === "string") events.undelivered(properties.messageId);
    });
  }

  /** Starts to read the inbox. */
  async start(): Promise<void> {
    await this.consume(this.topology.inbox, ({ fields: { exchange, routingKey }, content }) => {
      if (exchange === "") this.markers.shift()?.();
      else this.listeners.deliver(`${exchange} ${routingKey}`, content);
    });
  }

  subscribe({ topic, listener }: Subscription, refused: (refusal: Refusal) => void): Unsubscribe {
    const route = this.routeOf(topic);
    const failed = (error: unknown): undefined => void this.report(error, refused);
    if (route.exchange !== "") return this.listenToExchange(route, listener, failed);
    const { topology, channel } = this;
    const isAnswers = topic.startsWith(`${this.events.node.prefix}.RES.`);
    const consuming = topology
      .step(async () => {
        await topology.declareQueue(route);
        const tag = await this.consume(route.key, ({ content }) => listener(content));
        if (isAnswers) this.answers = route.key;
        return tag;
      })
      .catch(failed);
    // The server confirms a cancellation after the consumer's last message.
    return () =>
      topology.step(async () => {
        const tag = await consuming;
        if (isAnswers) this.answers = undefined;
        if (tag !== undefined) await channel.cancel(tag);
      });
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    const { topology } = this;
    const route = this.routeOf(topic);
    if (this.held === undefined && topology.hasExchange(route))
      return this.send(route, data, receipt);
    const held = topology
      .step(async () => {
        await topology.declareExchange(route);
        this.send(route, data, receipt);
      })
      .catch((error: unknown) => this.report(error, (no) => this.events.refused(topic, no)))
      .then(() => {
        if (this.held === held) this.held = undefined;
      });
    this.held = held;
  }

  async flush(): Promise<void> {
    // A Moleculer node's goodbye can overtake its last answers. A queue replies after its deliveries.
    await this.topology.step(async () => this.answers && this.channel.checkQueue(this.answers));
    await this.marker();
  }

  private listenToExchange(
    route: Route,
    listener: MessageListener,
    failed: (error: unknown) => void,
  ): Unsubscribe {
    const { topology, listeners } = this;
    const key = `${route.exchange} ${route.key}`;
    listeners.add(key, listener);
    topology
      .step(() => topology.bind(route))
      .catch((error: unknown) => {
        listeners.remove(key, listener);
        failed(error);
      });
    return async () => {
      await topology.done;
      await this.marker();
      if (listeners.leave(key, listener)) await topology.step(() => topology.unbind(route));
      await this.marker();
      listeners.remove(key, listener);
    };
  }

  private send({ exchange, key }: Route, data: Buffer, receipt: string | undefined): void {
    const mandatory = receipt !== undefined;
    const options = { ...this.options.messageOptions, mandatory, messageId: receipt };
    try {
      this.channel.publish(exchange, key, data, options);
    } catch (error) {
      // The caller is in the middle of sending, and hears of the loss afterwards.
      queueMicrotask(() => this.events.lost(messageOf(error)));
    }
  }

  /** Resolves once the server has routed all that was sent, and the inbox has given up what it had. */
  private marker(): Promise<void> {
    return new Promise((resolve) => {
      this.channel.publish("", this.topology.inbox, EMPTY);
      this.markers.push(resolve);
    });
  }

  // Nothing is acknowledged, so the server never gives a request that may have run to a second node.
  private async consume(queue: string, take: (message: Amqp.Message) => void): Promise<string> {
    const receive = (message: Amqp.Message | null): void => {
      if (message === null) return this.events.lost(`the queue '${queue}' was deleted`);
      this.bytesAhead += message.content.length;
      take(message);
    };
    const options = { ...this.options.consumeOptions, consumerTag: undefined, noAck: true };
    return (await this.channel.consume(queue, receive, options)).consumerTag;
  }

  /** The server's refusals have a reply code. Any other failure ends the client. */
  private report(error: unknown, refused: (refusal: Refusal) => void): void {
    const { code } = error as { code?: unknown };
    const reason = messageOf(error);
    if (typeof code === "number") refused({ reason, isDenial: code === ACCESS_REFUSED });
    else this.events.lost(reason);
  }
}
