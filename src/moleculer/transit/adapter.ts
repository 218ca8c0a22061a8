import { atMost } from "../../core/at-most";
import {
  MAX_MESSAGE_SIZE,
  type MessageListener,
  type Transporter,
  type TransporterEvents,
  type Unsubscribe,
} from "../../core/transporter";
import { BrokerDisconnectedError } from "../common/errors";
import type { Broker } from "../common/forward";
import { OwnConnection } from "./own-connection";
import { Packet } from "./packets";
import type { BaseTransporter } from "./transporter";
import { BuiltInTransporter } from "./transporters";

/** The kinds of topic that Moleculer has. The engine's others are for frames and their kin. */
const PLAIN = /^(REQB?|RES|EVENTB?|DISCOVER|INFO|HEARTBEAT|DISCONNECT|PING|PONG)$/;

/** Bytes of a message that are left for what hooks add, such as a cipher's padding. */
const HOOK_ROOM = 256;

/** Milliseconds that flushing waits for hooks that are still sending. */
const SEND_WAIT = 1000;

/** Milliseconds in which another node answers, over a transporter that cannot tell who listens. */
const ANSWER_TIME = 100;

/** What the adapter needs from the transit. */
export interface PacketPath {
  publish(packet: Packet): Promise<unknown>;
  /** A packet could not be sent. */
  unsent(packet: Packet, error: Error): void;
}

/**
 * Stands between the engine and a transporter written for Moleculer, or one that middlewares wrap.
 * With `keepsFrames`, only bytes pass the hooks. Without, this node and its peers hide their
 * capabilities from each other, so that every packet travels alone and passes every hook.
 */
export class TransporterAdapter implements Transporter {
  private readonly builtIn: BuiltInTransporter | undefined;
  /** Undefined for a built-in transporter. */
  readonly own: OwnConnection | undefined;
  /** By kind of packet. Of two topics, that for this node alone is the one whose listener suits both. */
  private readonly listeners = new Map<string, MessageListener>();
  /** The listener of the message that is passing the hooks, if they are synchronous. */
  private current: MessageListener | undefined;
  private readonly sending = new Set<Promise<unknown>>();
  private events: TransporterEvents | undefined;
  private claim: NodeJS.Timeout | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly path: PacketPath,
    private readonly tx: BaseTransporter,
    private readonly keepsFrames: boolean,
  ) {
    if (tx instanceof BuiltInTransporter) this.builtIn = tx;
    else this.own = new OwnConnection(tx);
    if (keepsFrames) tx.incomingMessage = (type, data): void => this.toEngine(type, data);
  }

  get maxPayload(): number {
    return (this.builtIn?.carrier.maxPayload ?? MAX_MESSAGE_SIZE) - HOOK_ROOM;
  }

  get hasQueueGroups(): boolean {
    return this.builtIn?.carrier.hasQueueGroups ?? this.tx.hasBuiltInBalancer;
  }

  get hasQueueWildcards(): boolean | undefined {
    return this.builtIn?.carrier.hasQueueWildcards;
  }

  get reportsUndelivered(): boolean | undefined {
    return this.builtIn?.carrier.reportsUndelivered;
  }

  get discoveryTime(): number | undefined {
    return this.builtIn ? this.builtIn.carrier.discoveryTime : ANSWER_TIME;
  }

  get site(): string | undefined {
    return this.builtIn?.carrier.site;
  }

  connect(events: TransporterEvents): Promise<void> {
    this.events = events;
    if (this.own) return this.own.connect(events);
    this.builtIn!.events = events;
    return this.builtIn!.connect();
  }

  /** The transporter has its connection. */
  async onConnected(wasReconnect?: boolean): Promise<void> {
    await this.own?.onConnected(wasReconnect);
  }

  async disconnect(): Promise<void> {
    clearTimeout(this.claim);
    if (this.sending.size > 0) await atMost(SEND_WAIT, Promise.all(this.sending));
    this.listeners.clear();
    await (this.own ?? this.tx).disconnect();
  }

  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe {
    const { kind, type, target } = this.read(topic);
    if (!this.keepsFrames && !PLAIN.test(kind)) return async () => {};
    const isForThisNode = target !== undefined && queue === undefined;
    if (isForThisNode || !this.listeners.has(type)) this.listeners.set(type, listener);
    const { own } = this;
    if (own && queue !== undefined) {
      if (type === "REQ") return own.join({ action: target! });
      return own.join({ event: target!.slice(queue.length + 1).replace(/>$/, "**"), group: queue });
    }
    if (own) {
      own.subscribe(kind, target);
      return async () => {};
    }
    const receive = (data: Buffer): void => {
      const fail = (error: unknown): void =>
        this.broker.transit!.report(error, "failedProcessingPacket");
      this.current = listener;
      try {
        Promise.resolve(this.tx.receive(type, data)).catch(fail);
      } catch (error) {
        fail(error);
      }
      this.current = undefined;
    };
    return this.builtIn!.carrier.subscribe(this.tx.getTopicName(kind, target), receive, queue);
  }

  publish(topic: string, data: Buffer | string, receipt?: string): void {
    const { tx, builtIn, sending } = this;
    const { kind, type, target } = this.read(topic);
    if (!this.keepsFrames && !PLAIN.test(kind)) return;
    if (!tx.connected) throw new BrokerDisconnectedError();
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    const packet = new Packet(type, kind === type ? target : null);
    if (builtIn) builtIn.receipt = receipt;
    else if (receipt && !this.listeners.has("PING")) this.assumeUnheard(receipt);
    try {
      if (this.keepsFrames) return void tx.send(tx.getTopicName(kind, target), bytes, { packet });
      packet.payload = this.broker.serializer.deserialize(bytes, type);
      delete packet.payload.capabilities;
      const sent: Promise<unknown> = Promise.resolve(this.path.publish(packet))
        .catch((error: Error) => this.path.unsent(packet, error))
        .finally(() => sending.delete(sent));
      sending.add(sent);
    } finally {
      if (builtIn) builtIn.receipt = undefined;
    }
  }

  async flush(): Promise<void> {
    if (this.sending.size > 0) await atMost(SEND_WAIT, Promise.all(this.sending));
    await (this.own ?? this.builtIn!.carrier).flush();
  }

  /** Gives the engine a packet that has passed the hooks. */
  deliver(type: string, { payload }: Packet): void {
    const { capabilities, ...plain } = payload;
    this.toEngine(type, this.broker.serializer.serialize(plain, type));
  }

  private toEngine(type: string, data: Buffer): void {
    const listener = this.current ?? this.listeners.get(type);
    this.current = undefined;
    listener?.(data);
  }

  /** Before it listens itself, the engine pings its own ID to learn whether another node has it. */
  private assumeUnheard(receipt: string): void {
    this.claim = setTimeout(() => this.events!.undelivered(receipt), ANSWER_TIME);
  }

  private read(topic: string): { kind: string; type: string; target: string | undefined } {
    const { namespace } = this.broker;
    const [kind = "", ...rest] = topic
      .slice(topic.indexOf(".", 3 + namespace.length) + 1)
      .split(".");
    const type = kind === "REQB" || kind === "EVENTB" ? kind.slice(0, -1) : kind;
    return { kind, type, target: rest.length > 0 ? rest.join(".") : undefined };
  }
}
