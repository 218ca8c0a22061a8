import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type * as Kafka from "@platformatic/kafka";
import { messageOf } from "../../core/errors";
import type { ClientEvents } from "../server/dialer";
import { MB } from "../limits";
import { FetchSession } from "./fetch-session";
import { answerTo, type Connection, type KafkaConnections } from "./kafka-connections";
import type { Server } from "./kafka-options";

/** Where this client stands in one partition. */
export interface Position {
  readonly name: string;
  readonly partition: number;
  /** Of the next record to deliver. */
  offset: bigint;
}

interface Arrival {
  readonly name: string;
  readonly data: Buffer;
  /** Never less than that of an earlier record in its partition. */
  readonly time: number;
}

/** Milliseconds for which the server holds a request while there is nothing to read. */
const LONG_POLL = 5000;

/** Bytes in one answer, and of one partition in it. A larger batch still comes, alone. */
const MAX_ANSWER = 8 * MB;
const MAX_PARTITION = 2 * MB;

/** Asks for the offset after the last record. */
const LATEST = -1n;

/** Attempts, and milliseconds between them, while a server takes over a new partition. */
const ATTEMPTS = 100;
const PAUSE = 25;

/** A record batch with this attribute holds a transaction's marker, and no messages. */
const CONTROL = 0x20;

/** Reads the partitions that one server leads. */
export class KafkaReader {
  private positions: readonly Position[] = [];
  /** Holds the request that waits for records, and can carry nothing else meanwhile. */
  private polling: Connection | undefined;
  /** Counts the changes to `positions`. A poll from before one is given up. */
  private generation = 0;
  private readonly session = new FetchSession<Position>();
  private readonly waiting = new Set<() => void>();

  constructor(
    private readonly server: Server,
    private readonly connections: KafkaConnections,
    private readonly deliver: (name: string, data: Buffer) => void,
    private readonly events: ClientEvents,
  ) {}

  /** Starts to read these partitions at their ends. */
  async add(partitions: readonly Omit<Position, "offset">[]): Promise<void> {
    const added = await this.endsOf(partitions);
    this.restart([...this.positions, ...added]);
  }

  remove(name: string): void {
    // The poll that is under way may still bring records of it, which are then left out.
    this.positions = this.positions.filter((position) => position.name !== name);
  }

  /** Resolves once all that the server has stored so far is delivered. */
  async catchUp(): Promise<void> {
    const { positions } = this;
    const ends = await this.endsOf(positions);
    const isBehind = (position: Position, at: number): boolean =>
      position.offset < ends[at]!.offset && this.positions.includes(position);
    while (positions.some(isBehind)) await new Promise<void>((wake) => this.waiting.add(wake));
  }

  private async endsOf(partitions: readonly Omit<Position, "offset">[]): Promise<Position[]> {
    if (partitions.length === 0) return [];
    const { connections } = this;
    const connection = await connections.to(this.server, "consumer");
    const topics = [...byName(partitions)].map(([name, list]) => ({
      name,
      partitions: list.map(({ partition: partitionIndex }) => {
        return { partitionIndex, currentLeaderEpoch: -1, timestamp: LATEST };
      }),
    }));
    for (let attempt = 1; ; attempt++) {
      const answer = await answerTo(
        connections.library.listOffsetsV6.api.async(connection, -1, 0, topics),
      );
      const found = partitions.map(({ name, partition }) => {
        const list = answer.topics.find((topic) => topic.name === name)!.partitions;
        return { ...list.find((each) => each.partitionIndex === partition)!, name, partition };
      });
      const failed = found.find(({ errorCode }) => errorCode !== 0);
      if (!failed) return found.map(({ name, partition, offset }) => ({ name, partition, offset }));
      const { reason, mayPass } = connections.explain(failed.errorCode);
      if (!mayPass || attempt === ATTEMPTS) throw new Error(`'${failed.name}': ${reason}`);
      await sleep(PAUSE, undefined, { signal: this.events.signal });
    }
  }

  private restart(positions: readonly Position[]): void {
    const generation = ++this.generation;
    this.positions = positions;
    if (this.polling) this.connections.close(this.polling);
    this.poll(generation).catch((error: unknown) => {
      if (generation === this.generation) this.events.lost(messageOf(error));
    });
  }

  private async poll(generation: number): Promise<void> {
    const { connections, session } = this;
    const connection = await connections.open(this.server, "consumer");
    if (generation === this.generation) this.polling = connection;
    const { api } = connections.library.fetchV12;
    while (generation === this.generation && this.positions.length > 0) {
      const topics = [...byName(session.changed(this.positions))].map(([topicId, list]) => ({
        topicId,
        partitions: list.map(({ partition, offset: fetchOffset }) => ({
          ...{ partition, fetchOffset, partitionMaxBytes: MAX_PARTITION },
          ...{ currentLeaderEpoch: -1, lastFetchedEpoch: -1 },
        })),
      }));
      const answer = await answerTo(
        api.async(
          connection,
          LONG_POLL,
          1,
          MAX_ANSWER,
          0,
          session.id,
          session.epoch,
          topics,
          [],
          "",
        ),
      );
      if (generation !== this.generation) break;
      if (!session.accepts(answer)) throw new Error(connections.explain(answer.errorCode).reason);
      this.take(answer);
      // The replies to these messages leave first: somebody waits for them.
      await nextTurn();
    }
    connections.close(connection);
  }

  private take({ responses }: Kafka.fetchV12.FetchResponse): void {
    const arrivals: Arrival[] = [];
    for (const { topicId: name, partitions } of responses) {
      for (const { partitionIndex, errorCode, records = [] } of partitions) {
        if (errorCode === 0 && records.length === 0) continue;
        const position = this.positions.find(
          (each) => each.name === name && each.partition === partitionIndex,
        );
        if (position === undefined) continue;
        // Its leader has changed, or it is gone. The next client looks it up afresh.
        if (errorCode !== 0)
          throw new Error(`'${name}': ${this.connections.explain(errorCode).reason}`);
        unpack(records, position, arrivals);
      }
    }
    // Kafka has no order across topics; time restores it within one answer.
    for (const { name, data } of arrivals.sort((a, b) => a.time - b.time)) this.deliver(name, data);
    for (const wake of this.waiting) wake();
    this.waiting.clear();
  }
}

/** Adds the records from `position` on to `arrivals`, and moves it past them. */
function unpack(batches: Kafka.RecordsBatch[], position: Position, arrivals: Arrival[]): void {
  let time = 0;
  for (const { firstOffset, lastOffsetDelta, firstTimestamp, attributes, records } of batches) {
    const skipped = Number(position.offset - firstOffset);
    if (skipped > lastOffsetDelta) continue;
    time = Math.max(time, Number(firstTimestamp));
    for (const { offsetDelta, value } of attributes & CONTROL ? [] : records) {
      if (offsetDelta >= skipped)
        arrivals.push({ name: position.name, data: value ?? Buffer.alloc(0), time });
    }
    position.offset = firstOffset + BigInt(lastOffsetDelta + 1);
  }
}

function byName<T extends { readonly name: string }>(list: readonly T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of list) groups.set(item.name, [...(groups.get(item.name) ?? []), item]);
  return groups;
}
