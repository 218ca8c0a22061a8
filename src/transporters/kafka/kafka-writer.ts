import { setTimeout as sleep } from "node:timers/promises";
import type * as Kafka from "@platformatic/kafka";
import { messageOf } from "../../core/errors";
import type { ClientEvents } from "../server/dialer";
import { answerTo, type KafkaConnections } from "./kafka-connections";
import type { KafkaTransporterOptions, Server } from "./kafka-options";
import { type KafkaTopics, SERVER_TIMEOUT, UNKNOWN_TOPIC } from "./kafka-topics";

/** A message on its way to the server. */
export interface Outgoing {
  /** As the broker calls it, and as Kafka does. */
  readonly topic: string;
  readonly name: string;
  readonly isBroadcast: boolean;
  readonly data: Buffer;
  readonly receipt: string | undefined;
}

/** Bytes that a record takes beside its value. */
const RECORD_OVERHEAD = 24;

/** Kafka's codes for "ask the topic's new leader". The message was certainly not stored. */
const MOVED = new Set([UNKNOWN_TOPIC, 5, 6]);

/** Attempts to find a topic's leader, and milliseconds between them. Later messages wait meanwhile. */
const ATTEMPTS = 10;
const PAUSE = 50;

/** Topics remembered as having no leader; past it the memory starts afresh. */
const MAX_LEADERLESS = 10_000;

/** Sends messages in batches, one at a time, so that they are stored in order. */
export class KafkaWriter {
  /** Messages, and those who wait for the ones before them, oldest first. */
  private readonly queue = new Set<Outgoing | (() => void)>();
  private isWriting = false;
  private timestamp = 0;
  private readonly partition: number;
  private readonly acks: number;
  private readonly batchOptions: Partial<Kafka.CreateRecordsBatchOptions>;
  /** Topics that had no leader through all attempts. They hold nothing up until they have one. */
  private readonly leaderless = new Set<string>();

  /** `maxBatch` is in bytes: the server's limit holds for a batch, not for a message. */
  constructor(
    private readonly connections: KafkaConnections,
    private readonly topics: KafkaTopics,
    options: KafkaTransporterOptions,
    private readonly maxBatch: number,
    private readonly events: ClientEvents,
  ) {
    const { acks, compression } = { ...options.producer, ...options.publish } as {
      acks?: number;
      compression?: Kafka.CompressionAlgorithmValue;
    };
    // With 0 there is no answer, and so no order.
    this.acks = acks === 0 || acks === 1 ? 1 : -1;
    this.batchOptions = { compression };
    this.partition = options.publishMessage?.partition ?? 0;
  }

  add(item: Outgoing | (() => void)): void {
    this.queue.add(item);
    if (this.isWriting) return;
    this.isWriting = true;
    this.write().catch((error: unknown) => this.events.lost(messageOf(error)));
  }

  /** Resolves once the server has answered for every message so far. */
  flush(): Promise<void> {
    return new Promise((resolve) => this.add(resolve));
  }

  private async write(): Promise<void> {
    // What else this turn publishes joins the batch.
    await Promise.resolve();
    while (this.queue.size > 0) {
      let batch = this.takeBatch();
      for (let attempt = 1; batch.length > 0; attempt++) {
        if (attempt > 1) await sleep(PAUSE, undefined, { signal: this.events.signal });
        batch = await this.send(batch, attempt === ATTEMPTS);
      }
    }
    this.isWriting = false;
  }

  /** A broadcast goes in a batch of its own, so that it is stored between its neighbours. */
  private takeBatch(): Outgoing[] {
    const batch: Outgoing[] = [];
    let size = 0;
    for (const item of this.queue) {
      const [first] = batch;
      if (typeof item === "function") {
        if (first) break;
        item();
      } else {
        size += item.data.length + RECORD_OVERHEAD;
        const isApart = item.name !== first?.name && (item.isBroadcast || first?.isBroadcast);
        if (first && (isApart || size > this.maxBatch)) break;
        batch.push(item);
      }
      this.queue.delete(item);
    }
    return batch;
  }

  /** Returns the messages to send again. */
  private async send(batch: Outgoing[], isLast: boolean): Promise<Outgoing[]> {
    const { topics, events, leaderless } = this;
    const unknown = new Set(batch.map(({ name }) => name).filter((name) => !topics.known(name)));
    const layouts = unknown.size > 0 ? await topics.refresh([...unknown]) : undefined;
    const codes = new Map<string, number>();
    const byLeader = new Map<Server, Kafka.MessageRecord[]>();
    // Readers merge topics by time. It may run a little ahead, to tell batches apart.
    const now = Date.now();
    this.timestamp = Math.min(Math.max(now, this.timestamp + 1), now + 1000);
    const timestamp = BigInt(this.timestamp);
    for (const { name, data } of batch) {
      const layout = layouts?.get(name) ?? topics.known(name) ?? UNKNOWN_TOPIC;
      if (typeof layout === "number") codes.set(name, layout);
      else {
        const partition = this.partition % layout.length;
        const leader = layout[partition]!;
        if (!byLeader.has(leader)) byLeader.set(leader, []);
        byLeader.get(leader)!.push({ topic: name, partition, value: data, timestamp });
      }
    }
    await Promise.all([...byLeader].map(([to, records]) => this.produce(to, records, codes)));
    if (codes.size === 0) return [];
    const again = batch.filter(({ topic, name, receipt }) => {
      const code = codes.get(name);
      if (code === undefined) return false;
      // A node creates its topics before it says hello, but this server may learn of them late.
      const mayWait = !isLast && !leaderless.has(name);
      if (layouts?.get(name) === UNKNOWN_TOPIC && (!mayWait || receipt?.endsWith(".0"))) {
        if (receipt !== undefined) events.undelivered(receipt);
        return false;
      }
      if (MOVED.has(code) && mayWait) return true;
      const refusal = this.connections.explain(code);
      // The message may have been stored, or a link can send it again later.
      if (refusal.mayPass) events.warn(`Kafka did not confirm '${name}': ${refusal.reason}`);
      else events.refused(topic, refusal);
      return false;
    });
    if (leaderless.size > MAX_LEADERLESS) leaderless.clear();
    for (const name of codes.keys()) {
      topics.forget(name);
      if (isLast) leaderless.add(name);
    }
    return again;
  }

  private async produce(
    leader: Server,
    records: Kafka.MessageRecord[],
    codes: Map<string, number>,
  ): Promise<void> {
    const { connections, acks, batchOptions } = this;
    const connection = await connections.to(leader, "producer");
    const { api } = connections.library.produceV9;
    const answer = await answerTo(
      api.async(connection, acks, SERVER_TIMEOUT, records, batchOptions),
    );
    for (const { name, partitionResponses } of typeof answer === "object" ? answer.responses : []) {
      const { errorCode } = partitionResponses[0]!;
      if (errorCode === 0) this.leaderless.delete(name);
      else codes.set(name, errorCode);
    }
  }
}
