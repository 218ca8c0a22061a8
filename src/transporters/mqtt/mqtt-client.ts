import { Socket } from "node:net";
import type * as Mqtt from "mqtt";
import type { Unsubscribe } from "../../core/transporter";
import { checkRoom } from "../limits";
import type { Client, ClientEvents, Refusal, Subscription } from "../server/dialer";
import { Listeners } from "../server/listeners";
import { writePublish } from "./mqtt-publish";
import type { MqttTopics } from "./mqtt-topics";

/** What the options and the server's CONNACK say about one connection. */
export interface MqttTerms {
  readonly qos: 0 | 1 | 2;
  readonly maxPayload: number;
  /** Whether the server's acknowledgement says that a message had no subscriber. */
  readonly reports: boolean;
  readonly maximumPacketSize?: number;
  /** Messages that may await their acknowledgement. The library does not keep to it. */
  readonly receiveMaximum?: number;
}

const NO_SUBSCRIBERS = 0x10;
const NOT_AUTHORIZED = 0x87;

/** Bytes of a PUBLISH beside its topic and payload, and those left for a usual topic. */
const HEADER = 16;
const TOPIC_ROOM = 240;

/** Topics remembered as heard. Any more are asked about each time. */
const MAX_HEARD = 50_000;

function refusalOf(error: Error): Refusal {
  // The library puts a SUBACK's code into the message alone.
  const isDenial = /Not authorized|Unspecified error/.test(error.message);
  return { reason: error.message, isDenial };
}

/**
 * One connection to an MQTT server.
 *
 * The server acknowledges a message of QoS 1 with whether it had a subscriber. Asking that of each
 * would double the packets, and Nagle's algorithm would hold each answer behind an acknowledgement.
 * So a topic is asked about until it is heard, with each probe, and again after any node's last will.
 */
export class MqttClient implements Client {
  readonly maxPayload: number;
  private readonly listeners = new Listeners();
  private readonly heard = new Set<string>();
  /** Counts the last wills, so that an acknowledgement from before one proves nothing. */
  private wills = 0;
  /** How many more messages may await an acknowledgement. */
  private quota: number;
  /** What must keep its place behind a message that waits for the quota, oldest first. */
  private readonly waiting = new Set<() => void>();
  private readonly unacknowledged = new Set<Promise<void>>();
  /** The reason code of the acknowledgement that is being read, which the library does not pass on. */
  private reasonCode: number | undefined;

  constructor(
    private readonly connection: Mqtt.MqttClient,
    private readonly topics: MqttTopics,
    private readonly terms: MqttTerms,
    private readonly events: ClientEvents,
  ) {
    const room = (terms.maximumPacketSize ?? Infinity) - HEADER - TOPIC_ROOM;
    this.maxPayload = Math.min(terms.maxPayload, room);
    this.quota = Math.min(terms.receiveMaximum ?? Infinity, 10_000);
    connection.on("packetreceive", (packet) => {
      if (packet.cmd === "puback") this.reasonCode = packet.reasonCode;
    });
    connection.on("message", (name, data) => {
      if (name !== topics.will) return this.listeners.deliver(name, data);
      this.wills++;
      this.heard.clear();
    });
    // If it is refused, the probes find a dead node a moment later.
    if (terms.reports) connection.subscribe(topics.will, () => {});
  }

  get bytesAhead(): number {
    return (this.connection.stream as Socket).bytesRead ?? 0;
  }

  subscribe({ topic, listener }: Subscription, refused: (refusal: Refusal) => void): Unsubscribe {
    const { connection, listeners } = this;
    const name = this.topics.nameOf(topic);
    listeners.add(name, listener);
    connection.subscribe(name, { qos: this.terms.qos }, (error) => {
      if (!error || !error.message.startsWith("Subscribe error")) return;
      listeners.remove(name, listener);
      refused(refusalOf(error));
    });
    return async () => {
      await this.flush();
      if (listeners.leave(name, listener)) await this.unsubscribe(name);
      this.heard.delete(name);
      listeners.remove(name, listener);
    };
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    const { terms, topics } = this;
    const name = topics.nameOf(topic);
    if (data.length + 3 * name.length > this.maxPayload && terms.maximumPacketSize)
      checkRoom(data.length, terms.maximumPacketSize - HEADER - Buffer.byteLength(name), 0);
    if (terms.qos > 0) {
      const send = (): void => this.publishAcknowledged(topic, data, receipt);
      return this.quota > 0 && this.waiting.size === 0 ? send() : void this.waiting.add(send);
    }
    const asks =
      receipt !== undefined &&
      terms.reports &&
      this.quota > 0 &&
      (!this.heard.has(name) || topics.isProbe(topic, receipt));
    if (asks) this.publishAcknowledged(topic, data, receipt);
    else this.publishPlain(name, data);
  }

  async flush(): Promise<void> {
    if (this.waiting.size > 0) await new Promise<void>((resolve) => this.waiting.add(resolve));
    await Promise.all([...this.unacknowledged]);
    // Unlike a PINGREQ, it has an answer of its own. Nobody listens on this topic.
    await this.unsubscribe(`${this.topics.will}-none`);
  }

  private unsubscribe(name: string): Promise<void> {
    const { connection } = this;
    // A refusal is an answer too.
    return new Promise((resolve) => {
      connection.unsubscribe(name, () => {
        if (connection.connected && !connection.stream.destroyed) resolve();
      });
    });
  }

  /** The first message of a tick leaves at once, and the rest share a write. */
  private publishPlain(name: string, data: Buffer): void {
    const { stream, options } = this.connection;
    // Over WebSocket, the framing is left to the library.
    if (!(stream instanceof Socket)) return void this.connection.publish(name, data);
    if (!stream.writable) return;
    writePublish(stream, options.protocolVersion === 5, name, data);
    if (stream.writableCorked > 0) return;
    stream.cork();
    process.nextTick(() => stream.uncork());
  }

  private publishAcknowledged(topic: string, data: Buffer, receipt: string | undefined): void {
    const { heard, wills, events } = this;
    const name = this.topics.nameOf(topic);
    const qos = this.terms.qos || 1;
    this.quota--;
    const acknowledged = new Promise<void>((resolve) => {
      this.connection.publish(name, data, { qos }, (error) => {
        const code = (error as { code?: unknown } | undefined)?.code;
        const isUnheard = this.reasonCode === NO_SUBSCRIBERS && qos === 1;
        if (typeof code === "number") {
          events.refused(topic, { reason: error!.message, isDenial: code === NOT_AUTHORIZED });
        } else if (error) return events.lost(error.message);
        if (error || isUnheard || heard.size >= MAX_HEARD) heard.delete(name);
        else if (wills === this.wills) heard.add(name);
        if (!error && isUnheard && receipt !== undefined) events.undelivered(receipt);
        this.quota++;
        this.sendWaiting();
        resolve();
      });
    }).then(() => void this.unacknowledged.delete(acknowledged));
    this.unacknowledged.add(acknowledged);
  }

  private sendWaiting(): void {
    for (const send of this.waiting) {
      if (this.quota <= 0) return;
      this.waiting.delete(send);
      send();
    }
  }
}
