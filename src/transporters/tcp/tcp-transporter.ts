import { setImmediate } from "node:timers";
import { BrokerDisconnectedError, BrokerOptionsError } from "../../core/errors";
import type {
  LocalNode,
  MessageListener,
  Transporter,
  TransporterEvents,
  Unsubscribe,
} from "../../core/transporter";
import { checkRoom } from "../limits";
import { HEADER_SIZE, TYPE, writePacket } from "./framing";
import { Mesh } from "./mesh";
import { resolveTcpOptions, type TcpSettings, type TcpTransporterOptions } from "./tcp-options";

/** Moleculer counts the rest of a read against `maxPacketSize` too, and Node reads this many bytes. */
const READ_SIZE = 64 * 1024;

/** The kinds of topic that have a type of packet to themselves when they are for one node. */
const OWN_TYPE = ["EVENT", "REQ", "RES", "PING", "PONG", "FRAME"] as const;

const NEWLINE = 10;

/** What lasts from `connect` to `disconnect`. */
interface Run {
  readonly node: LocalNode;
  readonly events: TransporterEvents;
  readonly mesh: Mesh;
  /** What every topic of the namespace starts with. */
  readonly prefix: string;
  readonly listeners: Map<string, readonly MessageListener[]>;
  /** This node's own topic for each type of packet. */
  readonly topics: ReadonlyMap<number, string>;
  readonly opened: Promise<void>;
}

const toBuffer = (data: Buffer | string): Buffer =>
  typeof data === "string" ? Buffer.from(data) : data;

const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/**
 * Carries packets straight from node to node, with no server. A topic that names a node goes to that
 * node, and any other to all.
 */
export class TcpTransporter implements Transporter {
  readonly hasQueueGroups = false;
  // Private to the language, so that logging a broker prints neither the token nor the key.
  readonly #settings: TcpSettings;
  #run: Run | undefined = undefined;
  private closing: Promise<void> = Promise.resolve();

  /** Takes the option `urls`, or all options. */
  constructor(options: string | TcpTransporterOptions = {}) {
    this.#settings = resolveTcpOptions(options);
  }

  get maxPayload(): number {
    const size = this.#run?.mesh.maxPacketSize ?? this.#settings.maxPacketSize;
    return Math.max(size - READ_SIZE - HEADER_SIZE, size >> 1);
  }

  async connect(events: TransporterEvents): Promise<void> {
    const { node } = events;
    if (!(node && "encode" in node))
      throw new BrokerOptionsError("The TCP transporter needs a broker.");
    if (this.#run !== undefined) {
      throw new BrokerOptionsError("This transporter is in use. Give each broker its own.");
    }
    const prefix = `${node.prefix}.`;
    const mesh = new Mesh({ node, settings: this.#settings, port: 0 }, events, {
      packet: (type, body) => this.receive(run, type, body),
      translate: (type, from, packet) => {
        const topic = node.topic(type, type === "INFO" ? node.nodeID : undefined);
        this.deliver(run, topic, toBuffer(node.encode(type, packet, from)));
      },
    });
    const topics = new Map(OWN_TYPE.map((kind) => [TYPE[kind], node.topic(kind, node.nodeID)]));
    const isCancelled = (): boolean => this.#run !== run;
    const opened = this.closing.then(() => mesh.open(isCancelled));
    const run: Run = { node, events, mesh, prefix, topics, opened, listeners: new Map() };
    this.#run = run;
    try {
      await opened;
    } catch (error) {
      if (!isCancelled()) await this.disconnect();
      throw error;
    }
    if (isCancelled()) throw new Error("The transporter was stopped before it had connected.");
  }

  disconnect(): Promise<void> {
    const run = this.#run;
    if (run === undefined) return this.closing;
    this.#run = undefined;
    run.listeners.clear();
    return (this.closing = run.opened.catch(() => {}).then(() => run.mesh.close()));
  }

  subscribe(topic: string, listener: MessageListener): Unsubscribe {
    const { listeners } = this.current();
    const own: MessageListener = (data) => listener(data);
    listeners.set(topic, [...(listeners.get(topic) ?? []), own]);
    return async () => {
      await nextTurn();
      const rest = listeners.get(topic)?.filter((each) => each !== own) ?? [];
      if (rest.length > 0) listeners.set(topic, rest);
      else listeners.delete(topic);
    };
  }

  publish(topic: string, data: Buffer | string, receipt?: string): void {
    const run = this.current();
    const { prefix, mesh } = run;
    const dot = topic.startsWith(prefix) ? topic.indexOf(".", prefix.length) : -1;
    if (dot === -1) return this.broadcast(run, topic, toBuffer(data));
    const kind = topic.slice(prefix.length, dot) as (typeof OWN_TYPE)[number];
    const target = topic.slice(dot + 1);
    const member = mesh.members.get(target);
    if (member === undefined) {
      const bytes = toBuffer(data);
      checkRoom(bytes.length, this.maxPayload, 0);
      return void setImmediate(() => {
        const isHeard = this.deliver(run, topic, bytes);
        if (!isHeard && receipt !== undefined && this.#run === run) run.events.undelivered(receipt);
      });
    }
    const outbound = mesh.members.dial(member);
    if (OWN_TYPE.includes(kind)) {
      const packet = writePacket(TYPE[kind], data);
      checkRoom(packet.length - HEADER_SIZE, this.maxPayload, outbound.unsent);
      return outbound.send(packet, receipt);
    }
    if ((kind as string) === "INFO") mesh.gossip.announce(toBuffer(data));
    if (outbound.state !== "moleculer") {
      return outbound.send(this.wrap(topic, toBuffer(data), outbound.unsent), receipt);
    }
    if ((kind as string) === "DISCOVER") mesh.gossip.askAfresh(member);
  }

  async flush(): Promise<void> {
    await Promise.all([this.current().mesh.flush(), nextTurn()]);
  }

  private current(): Run {
    if (this.#run === undefined) throw new BrokerDisconnectedError();
    return this.#run;
  }

  private wrap(topic: string, data: Buffer, unsent: number): Buffer {
    checkRoom(data.length, this.maxPayload, unsent);
    return writePacket(TYPE.MESSAGE, Buffer.concat([Buffer.from(`${topic}\n`), data]));
  }

  private broadcast(run: Run, topic: string, data: Buffer): void {
    const { members, gossip } = run.mesh;
    const packet = this.wrap(topic, data, 0);
    // A node that misses a broadcast finds out from the next frame or heartbeat.
    const room = 16 * this.#settings.maxPacketSize;
    for (const { outbound } of members.all()) {
      if (outbound !== undefined && outbound.unsent < room) outbound.send(packet);
    }
    gossip.broadcast(topic.slice(run.prefix.length), data);
    setImmediate(() => this.deliver(run, topic, data));
  }

  private receive(run: Run, type: number, body: Buffer): void {
    const topic = run.topics.get(type);
    if (topic !== undefined) return void this.deliver(run, topic, body);
    // Other types are left for later versions.
    if (type !== TYPE.MESSAGE) return;
    const end = body.indexOf(NEWLINE);
    if (end === -1) throw new Error("it sent a message with no topic");
    this.deliver(run, body.toString("utf8", 0, end), body.subarray(end + 1));
  }

  private deliver({ listeners }: Run, topic: string, data: Buffer): boolean {
    const found = listeners.get(topic);
    if (found !== undefined) for (const listener of found) listener(data);
    return found !== undefined;
  }
}
