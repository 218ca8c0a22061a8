import type { Transporter as Carrier, TransporterEvents } from "../../core/transporter";
import { topicOf } from "../../wire/topics";
import { createTransporter } from "../../transporters";
import { BrokerDisconnectedError } from "../common/errors";
import type { Broker } from "../common/forward";
import { isFunction } from "../common/helpers";
import type { Fields, Loose, LooseFunction } from "../common/loose";
import { classNamed, partTable, unsupported } from "../common/part-table";
import { Packet, PACKET_EVENT, PACKET_PING, PACKET_REQUEST } from "./packets";

/** Carries packets. Extend it, with `connect`, `disconnect`, `subscribe` and `send`, for another server. */
export class BaseTransporter {
  connected = false;
  hasBuiltInBalancer = false;
  transit: Loose;
  broker!: Broker;
  nodeID!: string;
  logger!: Broker["logger"];
  /** The first segment of every topic. */
  prefix!: string;
  messageHandler!: LooseFunction;
  afterConnect: LooseFunction | undefined;

  constructor(public opts?: Loose) {}

  init(transit: Loose, messageHandler: LooseFunction, afterConnect?: LooseFunction): void {
    Object.assign(this, { messageHandler, afterConnect });
    if (!transit) return;
    const broker: Broker = transit.broker;
    const prefix = topicOf(broker.namespace, "INFO").slice(0, -".INFO".length);
    const logger = broker.getLogger("transporter");
    Object.assign(this, { transit, broker, nodeID: broker.nodeID, logger, prefix });
  }

  /** Must call `onConnected` once it is. */
  connect(_onError?: (error: Error) => void): Promise<Loose> {
    throw lacking(this, "connect");
  }

  async onConnected(wasReconnect?: boolean): Promise<void> {
    this.connected = true;
    await this.afterConnect?.(wasReconnect);
  }

  disconnect(): Promise<Loose> | void {
    throw lacking(this, "disconnect");
  }

  /** Must pass each message of the topic to `receive`. */
  subscribe(_type: string, _nodeID?: string): Promise<Loose> {
    throw lacking(this, "subscribe");
  }

  send(_topic: string, _data: Buffer, _meta: Fields): Promise<Loose> {
    throw lacking(this, "send");
  }

  makeSubscriptions(topics: { cmd: string; nodeID?: string }[]): Promise<Loose> {
    return Promise.all(topics.map((topic) => this.subscribe(topic.cmd, topic.nodeID)));
  }

  getTopicName(type: string, nodeID?: string | null): string {
    return [this.prefix, type, ...(nodeID ? [nodeID] : [])].join(".");
  }

  receive(type: string, data: Buffer): Loose {
    return this.incomingMessage(type, data);
  }

  incomingMessage(type: string, data: Buffer): Loose {
    try {
      return data && this.messageHandler(type, this.deserialize(type, data));
    } catch {
      // The decoder's message would quote the packet, which may hold secrets.
      this.logger.warn(`Dropped a ${type} packet that cannot be read. Check the 'serializer'.`);
    }
  }

  /** Sends a packet to its target, to everyone, or to the server's queue. */
  async prepublish(packet: Packet): Promise<Loose> {
    const { type, target, payload } = packet;
    if (!this.connected) {
      if (![PACKET_REQUEST, PACKET_EVENT, PACKET_PING].includes(type)) return;
      throw new BrokerDisconnectedError();
    }
    if (!target && type === PACKET_REQUEST) return this.publishBalancedRequest(packet);
    if (target || type !== PACKET_EVENT || !payload.groups?.length) return this.publish(packet);
    const copyFor = (group: string): Packet =>
      new Packet(type, null, { ...payload, groups: [group] });
    const groups: string[] = payload.groups;
    return Promise.all(groups.map((group) => this.publishBalancedEvent(copyFor(group), group)));
  }

  publish(packet: Packet): Promise<Loose> {
    const topic = this.getTopicName(packet.type, packet.target);
    return this.send(topic, this.serialize(packet), { packet });
  }

  publishBalancedRequest(packet: Packet): Promise<Loose> {
    const topic = this.getTopicName("REQB", packet.payload.action);
    return this.send(topic, this.serialize(packet), { packet, balanced: true });
  }

  publishBalancedEvent(packet: Packet, group: string): Promise<Loose> {
    const topic = this.getTopicName("EVENTB", `${group}.${packet.payload.event}`);
    return this.send(topic, this.serialize(packet), { packet, balanced: true });
  }

  serialize({ type, payload }: Packet): Buffer {
    payload.ver ??= this.broker.PROTOCOL_VERSION;
    payload.sender ??= this.nodeID;
    return this.broker.serializer.serialize(payload, type);
  }

  deserialize(type: string, data: Buffer): Packet | null {
    return data ? new Packet(type, null, this.broker.serializer.deserialize(data, type)) : null;
  }
}

function lacking(transporter: object, method: string): Error {
  return new Error(`The transporter ${transporter.constructor.name} lacks ${method}().`);
}

/** A transporter whose connection is one of the engine's. */
export class BuiltInTransporter extends BaseTransporter {
  /** @internal */
  readonly carrier: Carrier;
  /** @internal What the carrier reports to, while an adapter stands between it and the engine. */
  events: TransporterEvents | undefined;
  /** @internal The receipt that the engine asks for with the message that is being sent. */
  receipt: string | undefined;

  /** `opts` are a URL, or options as Moleculer names them. */
  constructor(type: string, opts?: Loose) {
    super(opts);
    const option = typeof opts === "string" ? opts : { type, options: opts ?? undefined };
    this.carrier = createTransporter(option)!;
    this.hasBuiltInBalancer = this.carrier.hasQueueGroups;
  }

  override async connect(): Promise<void> {
    await this.carrier.connect(this.events!);
    await this.onConnected();
  }

  override disconnect(): Promise<void> {
    this.connected = false;
    return this.carrier.disconnect();
  }

  override send(topic: string, data: Buffer, _meta?: Fields): Promise<Loose> {
    this.carrier.publish(topic, data, this.receipt);
    return Promise.resolve();
  }
}

type TransporterClass = new (opts?: Loose) => BuiltInTransporter;

const builtIns = new Set<unknown>();

/** Whether an instance is of a built-in class itself, and not of a user's subclass. */
export function isUnchanged(transporter: BaseTransporter): transporter is BuiltInTransporter {
  return builtIns.has(transporter.constructor);
}

function builtIn(name: string, type: string, defaults?: Fields): TransporterClass {
  const Class = class extends BuiltInTransporter {
    constructor(opts?: Loose) {
      super(type, opts ?? defaults);
    }
  };
  builtIns.add(Class);
  return Object.defineProperty(Class, "name", { value: `${name}Transporter` });
}

class Amqp10Transporter extends BaseTransporter {
  constructor(opts?: Loose) {
    super(opts);
    throw unsupported("The AMQP10 transporter", "Use AMQP (0-9-1), NATS or Redis.");
  }
}

/** The transporter classes. */
export const Transporters = partTable(
  {
    Base: BaseTransporter,
    Fake: builtIn("Fake", "memory", { maxPayload: 64 * 1024 * 1024 }),
    NATS: builtIn("Nats", "NATS"),
    MQTT: builtIn("Mqtt", "MQTT"),
    Redis: builtIn("Redis", "Redis"),
    AMQP: builtIn("Amqp", "AMQP"),
    AMQP10: Amqp10Transporter,
    Kafka: builtIn("Kafka", "Kafka"),
    TCP: builtIn("Tcp", "TCP"),
  },
  (option): BaseTransporter | null => {
    if (!option) return null;
    if (isFunction(option.init)) return option;
    if (typeof option !== "string") {
      return new (classNamed(Transporters, "transporter", option.type || "NATS"))(option.options);
    }
    // The `s` of a scheme such as `rediss` asks for TLS.
    const scheme = /^(\w+):\/\//.exec(option)?.[1]?.replace(/^(redis|mqtt|amqp)s$/, "$1");
    const Class = classNamed(Transporters, "transporter", scheme ?? option);
    return scheme ? new Class(option) : new Class();
  },
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Transporters {
  type Base = BaseTransporter;
  type Fake = BuiltInTransporter;
  type NATS = BuiltInTransporter;
  type MQTT = BuiltInTransporter;
  type Redis = BuiltInTransporter;
  type AMQP = BuiltInTransporter;
  type Kafka = BuiltInTransporter;
  type TCP = BuiltInTransporter;
}
