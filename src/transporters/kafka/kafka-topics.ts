import { setTimeout as sleep } from "node:timers/promises";
import { substituteFor } from "../server/topic-names";
import { answerTo, type Connection, type KafkaConnections } from "./kafka-connections";
import type { Server } from "./kafka-options";

/** The server that leads each partition of a topic, by index; or Kafka's code for why there is none. */
export type Layout = readonly Server[] | number;

/** Kafka's error codes. */
export const UNKNOWN_TOPIC = 3;
export const LEADER_NOT_AVAILABLE = 5;
const TOPIC_EXISTS = 36;

/** Milliseconds that the server may take over a request. */
export const SERVER_TIMEOUT = 5000;

/** Milliseconds between questions about a topic that is being created, and their number. */
const POLL = 25;
const MAX_POLLS = 400;

/** Topics whose layout is remembered; past it the memory starts afresh. */
const MAX_LAYOUTS = 50_000;

/** The name itself, if Kafka allows it. */
export function kafkaNameOf(topic: string): string {
  return /^[\w.-]{1,249}$/.test(topic) ? topic : substituteFor(topic);
}

/** Finds, creates and deletes topics. */
export class KafkaTopics {
  private readonly layouts = new Map<string, readonly Server[]>();

  constructor(
    private readonly connections: KafkaConnections,
    private readonly admin: Connection,
  ) {}

  /** The layout that was last seen, if the topic was in order then. */
  known(name: string): readonly Server[] | undefined {
    return this.layouts.get(name);
  }

  forget(name: string): void {
    this.layouts.delete(name);
  }

  /** Asks for the layouts of these topics. It creates none. */
  async refresh(names: readonly string[]): Promise<Map<string, Layout>> {
    const { api } = this.connections.library.metadataV9;
    const { brokers, topics } = await answerTo(api.async(this.admin, [...names], false, false));
    const servers = new Map(brokers.map((broker) => [broker.nodeId, broker]));
    const result = new Map<string, Layout>();
    if (this.layouts.size >= MAX_LAYOUTS) this.layouts.clear();
    for (const { name, errorCode, partitions } of topics) {
      const leaders = partitions
        .toSorted((a, b) => a.partitionIndex - b.partitionIndex)
        .flatMap(({ leaderId }) => servers.get(leaderId) ?? []);
      const isLed = leaders.length > 0 && leaders.length === partitions.length;
      if (errorCode === 0 && isLed) this.layouts.set(name!, leaders);
      result.set(name!, errorCode || (isLed ? leaders : LEADER_NOT_AVAILABLE));
    }
    return result;
  }

  /** Creates those of these topics that are missing, and waits until they have leaders. */
  async ensure(names: readonly string[], signal: AbortSignal): Promise<Map<string, Layout>> {
    const result = await this.refresh(names);
    const missing = names.filter((name) => result.get(name) === UNKNOWN_TOPIC);
    for (const { name, errorCode } of missing.length > 0 ? await this.create(missing) : []) {
      if (errorCode !== 0 && errorCode !== TOPIC_EXISTS) result.set(name, errorCode);
    }
    for (let polls = 0; polls < MAX_POLLS; polls++) {
      const unready = names.filter((name) => {
        const layout = result.get(name);
        return typeof layout === "number" && this.connections.explain(layout).mayPass;
      });
      if (unready.length === 0) break;
      await sleep(POLL, undefined, { signal });
      for (const [name, layout] of await this.refresh(unready)) result.set(name, layout);
    }
    return result;
  }

  /** Deletes a topic, if this account may. */
  async delete(name: string): Promise<void> {
    this.forget(name);
    const { api } = this.connections.library.deleteTopicsV6;
    await answerTo(api.async(this.admin, [{ name }], SERVER_TIMEOUT));
  }

  private async create(names: readonly string[]): Promise<{ name: string; errorCode: number }[]> {
    // -1 leaves the number of replicas to the server.
    const shape = { numPartitions: 1, replicationFactor: -1, assignments: [], configs: [] };
    const topics = names.map((name) => ({ name, ...shape }));
    const { api } = this.connections.library.createTopicsV7;
    return (await answerTo(api.async(this.admin, topics, SERVER_TIMEOUT, false))).topics;
  }
}
