import { MB } from "../../transporters/limits";
import { networkOf } from "../../transporters/memory/memory-network";
import {
  type Backlog,
  type Entry,
  type EventStore,
  type Feed,
  MAX_DEAD_LETTERS,
  type Receiver,
  type Start,
  type StoredLetter,
  type StoreSettings,
  type Subscription,
  type Versioned,
} from "../store";
import { checkSize, tooManyLetters } from "../store-errors";
import { Fifo } from "./fifo";
import { MemoryQueue } from "./memory-queue";

/** Stores with the same `network` share their data. Without one, those built from one options object do. */
export interface MemoryStoreOptions {
  network?: object | string;
  maxPayload?: number;
}

/** What stands in for one namespace on a server. */
class Data {
  readonly history = new Fifo<{ position: number; time: number; entry: Entry }>();
  /** When each ID may be stored again, the earliest first. */
  readonly seen = new Map<string, number>();
  readonly queues = new Map<string, MemoryQueue>();
  readonly letters = new Map<string, StoredLetter & { subscription: string }>();
  readonly records = new Map<string, string>();
  lastPosition = 0;
  lastLetter = 0;
}

const networks = new WeakMap<object, Map<string, Data>>();

/** Keeps events for as long as the process runs: for tests, demos and a single node. */
export class MemoryStore implements EventStore {
  /** Held so that a network which is known by name lasts. */
  private readonly network: object;
  private readonly data: Data;

  constructor(
    private readonly settings: StoreSettings,
    private readonly options: MemoryStoreOptions,
  ) {
    this.network = networkOf(options.network ?? options);
    const namespaces = networks.get(this.network) ?? new Map<string, Data>();
    this.data = namespaces.get(settings.namespace) ?? new Data();
    networks.set(this.network, namespaces.set(settings.namespace, this.data));
  }

  async open(): Promise<void> {}
  async prepare(): Promise<void> {}
  async close(): Promise<void> {}

  async append(entry: Entry, id: string | undefined): Promise<boolean> {
    const { data } = this;
    const time = Date.now();
    checkSize(entry.body.length, this.options.maxPayload ?? MB);
    if (id !== undefined) {
      if ((data.seen.get(id) ?? 0) > time) return false;
      data.seen.delete(id);
      data.seen.set(id, time + this.settings.duplicateWindow);
    }
    const position = ++data.lastPosition;
    data.history.push({ position, time, entry });
    for (const queue of data.queues.values()) queue.offer(position, entry);
    return true;
  }

  async subscribe(subscription: Subscription, from: Start): Promise<void> {
    const { queues, history } = this.data;
    if (queues.has(subscription.id)) return;
    const queue = new MemoryQueue(subscription, queues);
    queues.set(subscription.id, queue);
    if (from === "start")
      for (const { position, entry } of history.toArray()) queue.offer(position, entry);
  }

  async unsubscribe({ id }: Subscription): Promise<void> {
    this.data.queues.get(id)?.dropBefore(Infinity);
    this.data.queues.delete(id);
  }

  consume({ id }: Subscription, receiver: Receiver): Feed {
    return this.data.queues.get(id)!.attach(receiver);
  }

  async backlogs(): Promise<Backlog[]> {
    const counts = new Map<string, number>();
    for (const { subscription } of this.data.letters.values())
      counts.set(subscription, (counts.get(subscription) ?? 0) + 1);
    return Array.from(this.data.queues.values(), ({ subscription, lag }) => ({
      subscription,
      lag,
      deadLetters: counts.get(subscription.id) ?? 0,
    }));
  }

  async trim(): Promise<Map<Subscription, number>> {
    const { history, seen, queues, lastPosition } = this.data;
    const { maxAge, maxEvents } = this.settings;
    const now = Date.now();
    for (const [id, until] of seen) if (until <= now) seen.delete(id);
    while (history.size > maxEvents || (history.first?.time ?? Infinity) < now - maxAge)
      history.shift();
    const dropped = new Map<Subscription, number>();
    for (const queue of queues.values()) {
      const count = queue.dropBefore(history.first?.position ?? lastPosition + 1);
      if (count > 0) dropped.set(queue.subscription, count);
    }
    return dropped;
  }

  async addLetter(subscription: Subscription, data: Buffer): Promise<void> {
    const { letters } = this.data;
    if (letters.size >= MAX_DEAD_LETTERS) throw tooManyLetters();
    const id = String(++this.data.lastLetter);
    letters.set(id, { id, data, subscription: subscription.id });
  }

  async letters(after: string | undefined, limit: number): Promise<StoredLetter[]> {
    const page: StoredLetter[] = [];
    for (const letter of this.data.letters.values()) {
      if (Number(letter.id) > Number(after ?? 0) && page.push(letter) === limit) break;
    }
    return page;
  }

  async letter(id: string): Promise<StoredLetter | undefined> {
    return this.data.letters.get(id);
  }

  async removeLetter(id: string): Promise<boolean> {
    return this.data.letters.delete(id);
  }

  isLetterID(id: string): boolean {
    return /^[1-9]\d{0,14}$/.test(id);
  }

  async read(name: string): Promise<Versioned | undefined> {
    const value = this.data.records.get(name);
    return value === undefined ? undefined : { value, revision: value };
  }

  async swap(name: string, revision: string | undefined, value: string): Promise<boolean> {
    const { records } = this.data;
    if (records.get(name) !== revision) return false;
    records.set(name, value);
    return true;
  }
}
