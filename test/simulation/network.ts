import { BrokerDisconnectedError, type Transporter, type TransporterEvents } from "isomerjs";
import type { Clock } from "./clock";

/** How badly the network treats messages. Each of the first three is a chance from 0 to 1. */
export interface Weather {
  loss: number;
  duplication: number;
  /** That a message is overtaken by later ones. */
  reordering: number;
  /** Milliseconds, at most. */
  delay: number;
}

export const CALM: Weather = { loss: 0, duplication: 0, reordering: 0, delay: 2 };

/** A publish and subscribe server that can be made to misbehave, on the fake clock. */
export class Network {
  weather = CALM;
  readonly ports = new Set<Port>();
  /** By topic, the ports that listen. */
  readonly topics = new Map<string, Map<Port, (data: Buffer) => void>>();
  /** Messages and bytes that reached a listener. */
  readonly delivered = { messages: 0, bytes: 0 };
  /** The ports on the far side of a partition. */
  private apart = new Set<Port>();
  private isPartitionSilent = false;

  constructor(
    readonly clock: Clock,
    private readonly random: () => number,
  ) {}

  /**
   * Cuts these ports off from the others. Unless it `isSilent`, the servers say that something has
   * changed, and report that nobody listens; otherwise messages just vanish.
   */
  partition(ports: Port[], isSilent: boolean) {
    this.apart = new Set(ports);
    this.isPartitionSilent = isSilent;
    if (!isSilent)
      for (const port of this.ports) port.later(20, (events) => events.unsettled!("a route"));
  }

  heal() {
    this.partition([], this.isPartitionSilent);
  }

  send(from: Port, topic: string, data: Buffer, receipt?: string) {
    const { random, weather } = this;
    let isHeard = false;
    for (const [port, listener] of this.topics.get(topic) ?? []) {
      if (!port.isUp) continue;
      const isCut = this.apart.has(port) !== this.apart.has(from);
      isHeard ||= !isCut || this.isPartitionSilent;
      if (isCut || random() < weather.loss) continue;
      const deliver = () => {
        this.delivered.messages++;
        this.delivered.bytes += data.length;
        listener(data);
      };
      const delay = 1 + random() * weather.delay;
      if (random() < weather.reordering) port.later(delay + random() * 200, deliver);
      else port.inOrder(delay, deliver);
      if (random() < weather.duplication) port.later(delay + random() * 500, deliver);
    }
    if (!isHeard && receipt !== undefined) from.inOrder(1, (events) => events.undelivered(receipt));
  }
}

/** One node's connection. */
export class Port implements Transporter {
  readonly hasQueueGroups = false;
  isUp = false;
  private events: TransporterEvents | undefined;
  /** Grows with each connection; what was on its way to an earlier one is lost. */
  private connection = 0;
  private lastArrival = 0;
  private isDead = false;

  constructor(
    private readonly network: Network,
    readonly maxPayload = 1024 * 1024,
  ) {}

  async connect(events: TransporterEvents) {
    this.events = events;
    this.isUp = true;
    this.network.ports.add(this);
  }

  async disconnect() {
    this.kill();
  }

  subscribe(topic: string, listener: (data: Buffer) => void) {
    const { topics } = this.network;
    const listeners = topics.get(topic) ?? new Map();
    topics.set(topic, listeners.set(this, listener));
    return async () => void listeners.delete(this);
  }

  publish(topic: string, data: Buffer | string, receipt?: string) {
    if (!this.isUp) throw new BrokerDisconnectedError();
    this.network.send(this, topic, Buffer.from(data), receipt);
  }

  async flush() {
    const { connection } = this;
    await this.network.clock.sleep(Math.max(this.lastArrival - this.network.clock.now, 0) + 4);
    if (!this.isUp || connection !== this.connection) throw new BrokerDisconnectedError();
  }

  drop() {
    if (!this.isUp) return;
    this.isUp = false;
    this.connection++;
    this.events!.disconnected();
  }

  restore() {
    if (this.isUp || this.isDead) return;
    this.isUp = true;
    this.events!.reconnected();
  }

  /** The process is gone, with no word to anybody. */
  kill() {
    this.isDead = true;
    this.isUp = false;
    this.connection++;
    this.network.ports.delete(this);
    for (const listeners of this.network.topics.values()) listeners.delete(this);
  }

  later(delay: number, act: (events: TransporterEvents) => void) {
    const { connection } = this;
    setTimeout(() => this.isUp && connection === this.connection && act(this.events!), delay);
  }

  /** Like `later`, but never before what was sent here earlier. */
  inOrder(delay: number, act: (events: TransporterEvents) => void) {
    const { now } = this.network.clock;
    this.lastArrival = Math.max(this.lastArrival + 0.001, now + delay);
    this.later(this.lastArrival - now, act);
  }
}
