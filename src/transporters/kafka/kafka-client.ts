import { messageOf } from "../../core/errors";
import type { Unsubscribe } from "../../core/transporter";
import type { Client, ClientEvents, Refusal, Subscription } from "../server/dialer";
import { Listeners } from "../server/listeners";
import { addressOf } from "../server/server-url";
import { partsOf, remembered } from "../server/topic-names";
import type { KafkaConnections } from "./kafka-connections";
import type { KafkaTransporterOptions, Server } from "./kafka-options";
import { KafkaReader, type Position } from "./kafka-reader";
import { kafkaNameOf, type KafkaTopics } from "./kafka-topics";
import { KafkaWriter } from "./kafka-writer";

type Wanted = Map<string, ((refusal: Refusal) => void)[]>;

/** One set of connections to a Kafka cluster. It reads each topic from where it ended when subscribed. */
export class KafkaClient implements Client {
  readonly maxPayload: number;
  bytesAhead = 0;
  private readonly writer: KafkaWriter;
  /** By the address of the server that they read. */
  private readonly readers = new Map<string, KafkaReader>();
  private readonly listeners = new Listeners();
  private readonly reading = new Set<string>();
  /** The topics that are subscribed together next, each with who hears of a refusal. */
  private wanted: Wanted | undefined;
  /** Settles once every subscription so far is in force or refused. */
  private subscribed: Promise<void> = Promise.resolve();
  private readonly describe: (topic: string) => { name: string; isBroadcast: boolean };

  constructor(
    private readonly connections: KafkaConnections,
    private readonly topics: KafkaTopics,
    options: KafkaTransporterOptions,
    private readonly events: ClientEvents,
  ) {
    this.maxPayload = options.maxPayload ?? 1_000_000;
    this.writer = new KafkaWriter(connections, topics, options, this.maxPayload, events);
    this.describe = remembered((topic) => {
      const parts = partsOf(topic, events.node);
      return { name: kafkaNameOf(topic), isBroadcast: !!parts && parts.target === undefined };
    });
  }

  subscribe({ topic, listener }: Subscription, refused: (refusal: Refusal) => void): Unsubscribe {
    const { listeners } = this;
    const { name } = this.describe(topic);
    listeners.add(name, listener);
    this.want(name, (refusal) => {
      listeners.remove(name, listener);
      refused(refusal);
    });
    return async () => {
      await this.flush();
      const isLast = listeners.leave(name, listener) && this.reading.delete(name);
      listeners.remove(name, listener);
      if (!isLast) return;
      for (const reader of this.readers.values()) reader.remove(name);
      // A name that the node has only borrowed is never used again.
      const { target } = partsOf(topic, this.events.node) ?? {};
      if (target !== undefined && target !== this.events.node.nodeID)
        await this.topics.delete(name);
    };
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    const { name, isBroadcast } = this.describe(topic);
    this.writer.add({ topic, name, isBroadcast, data, receipt });
  }

  async flush(): Promise<void> {
    await Promise.all([this.subscribed, this.writer.flush()]);
    if (this.reading.size === 0) await this.topics.refresh([]);
    await Promise.all([...this.readers.values()].map((reader) => reader.catchUp()));
  }

  private want(name: string, refused: (refusal: Refusal) => void): void {
    if (this.wanted === undefined) {
      const wanted: Wanted = new Map();
      this.wanted = wanted;
      this.subscribed = this.subscribed.then(() => {
        this.wanted = undefined;
        return this.startReading(wanted);
      });
      this.subscribed.catch((error: unknown) => this.events.lost(messageOf(error)));
    }
    this.wanted.set(name, [...(this.wanted.get(name) ?? []), refused]);
  }

  private async startReading(wanted: Wanted): Promise<void> {
    const names = [...wanted.keys()].filter((name) => !this.reading.has(name));
    const shares = new Map<KafkaReader, Omit<Position, "offset">[]>();
    for (const [name, layout] of await this.topics.ensure(names, this.events.signal)) {
      if (typeof layout === "number") {
        for (const refused of wanted.get(name)!) refused(this.connections.explain(layout));
        continue;
      }
      this.reading.add(name);
      layout.forEach((leader, partition) => {
        const reader = this.readerOf(leader);
        shares.set(reader, [...(shares.get(reader) ?? []), { name, partition }]);
      });
    }
    await Promise.all([...shares].map(([reader, partitions]) => reader.add(partitions)));
  }

  private readerOf(server: Server): KafkaReader {
    const address = addressOf(server);
    if (!this.readers.has(address))
      this.readers.set(
        address,
        new KafkaReader(server, this.connections, this.deliver, this.events),
      );
    return this.readers.get(address)!;
  }

  private readonly deliver = (name: string, data: Buffer): void => {
    this.bytesAhead += data.length;
    this.listeners.deliver(name, data);
  };
}
