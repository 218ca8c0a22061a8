import { topicOf } from "../../wire/topics";
import { BrokerDisconnectedError } from "../common/errors";
import type { Broker } from "../common/forward";
import type { Fields, Loose, LooseFunction } from "../common/loose";
import { Packet, PACKET_EVENT, PACKET_PING, PACKET_REQUEST } from "./packets";

/** A queue on the server: of an action, or of an event pattern for one group. */
export type Queue = { action: string } | { event: string; group: string };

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

  /** With `hasBuiltInBalancer`, must join the server's queue for an action. */
  subscribeBalancedRequest(_action: string): Loose {
    throw lacking(this, "subscribeBalancedRequest");
  }

  /** With `hasBuiltInBalancer`, must join the server's queue for an event pattern and a group. */
  subscribeBalancedEvent(_event: string, _group: string): Loose {
    throw lacking(this, "subscribeBalancedEvent");
  }

  /** With `hasBuiltInBalancer`, must leave all those queues. */
  async unsubscribeFromBalancedCommands(): Promise<Loose> {}

  /** Leaves the server's queues, and joins those of what this node offers now. */
  async makeBalancedSubscriptions(): Promise<Loose> {
    if (!this.hasBuiltInBalancer) return;
    await this.unsubscribeFromBalancedCommands();
    const joins = [...this.transit.queues].map((queue: Queue) =>
      "action" in queue
        ? this.subscribeBalancedRequest(queue.action)
        : this.subscribeBalancedEvent(queue.event, queue.group),
    );
    await Promise.all(joins);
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
