import { AsyncResource } from "node:async_hooks";
// Jest's fake timers replace the global of this name, not this one.
import { setImmediate } from "node:timers";
import { eventMatcher, type Matcher } from "../../core/wildcard";
import type { Entry, Feed, Receiver, Subscription } from "../store";
import { Fifo } from "./fifo";

/** An event that a subscription has not finished with. */
interface Item {
  readonly position: number;
  readonly entry: Entry;
  attempt: number;
  /** When its retry is due, in milliseconds since 1970. */
  due: number;
  /** Each lets an event of a sibling go on, which waits for this one. */
  waiters?: (() => void)[];
}

/** One subscription's backlog, shared out to the receivers in turn. */
export class MemoryQueue {
  private readonly matches: Matcher;
  /** By position, oldest first. */
  private readonly items = new Map<number, Item>();
  private readonly fresh = new Fifo<Item>();
  private readonly again = new Fifo<Item>();
  /** For each key, its items in order. Only the first is ever delivered. */
  private readonly lines = new Map<string, Fifo<Item>>();
  /** Their timers run only while somebody listens, so that the process can end. */
  private readonly delayed = new Map<Item, NodeJS.Timeout | undefined>();
  private receivers: Receiver[] = [];
  private turn = 0;
  private isScheduled = false;
  // Handlers must not run in the asynchronous context of whoever happened to emit.
  private readonly scope = new AsyncResource("IsomerMemoryStore");

  /** `queues` has every subscription's queue, by ID. */
  constructor(
    readonly subscription: Subscription,
    private readonly queues: ReadonlyMap<string, MemoryQueue>,
  ) {
    this.matches = eventMatcher(subscription.pattern);
  }

  get lag(): number {
    return this.items.size;
  }

  /** Takes the event in, if it is for this subscription. */
  offer(position: number, entry: Entry): void {
    const { id } = this.subscription;
    if (!this.matches(entry.event) || (entry.target ?? id) !== id) return;
    const item: Item = { position, entry, attempt: 1, due: 0 };
    this.items.set(position, item);
    if (entry.key !== undefined) {
      const line = this.lines.get(entry.key) ?? new Fifo<Item>();
      this.lines.set(entry.key, line);
      line.push(item);
      if (line.size > 1) return;
    }
    this.enqueue(this.fresh, item);
  }

  /** Drops what lies before `position`, and returns how many events that was. */
  dropBefore(position: number): number {
    const { size } = this.items;
    for (const item of this.items.values()) {
      if (item.position >= position) break;
      this.finish(item);
    }
    for (const queue of [this.fresh, this.again])
      while ((queue.first?.position ?? Infinity) < position) queue.shift();
    return size - this.items.size;
  }

  /** Starts delivering to `receiver`. */
  attach(receiver: Receiver): Feed {
    this.receivers = [...this.receivers, receiver];
    for (const item of this.delayed.keys()) this.delay(item);
    this.schedule();
    return {
      wake: () => this.schedule(),
      pause: async () => {
        this.receivers = this.receivers.filter((other) => other !== receiver);
        for (const item of this.delayed.keys()) this.delay(item);
      },
      close: async () => {},
    };
  }

  private enqueue(queue: Fifo<Item>, item: Item): void {
    queue.push(item);
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled || this.receivers.length === 0) return;
    if (this.fresh.size + this.again.size === 0) return;
    this.isScheduled = true;
    setImmediate(() => this.scope.runInAsyncScope(() => this.dispatch()));
  }

  private dispatch(): void {
    this.isScheduled = false;
    // What a handler adds meanwhile waits for the next turn of the event loop.
    for (let left = this.fresh.size + this.again.size; left > 0; left--) {
      const receiver = this.nextReceiver();
      if (receiver === undefined) return;
      const item = this.again.shift() ?? this.fresh.shift()!;
      if (!this.items.has(item.position)) continue;
      const older = this.olderThan(item, receiver.siblings);
      if (older === undefined) this.deliver(item, receiver);
      else (older.waiters ??= []).push(() => this.enqueue(this.again, item));
    }
  }

  /** An earlier event of the same key that one of these subscriptions has not finished with. */
  private olderThan(
    { position, entry }: Item,
    siblings: readonly Subscription[],
  ): Item | undefined {
    if (entry.key === undefined) return undefined;
    for (const { id } of siblings) {
      const first = this.queues.get(id)?.lines.get(entry.key)?.first;
      if (first !== undefined && first.position < position) return first;
    }
    return undefined;
  }

  private nextReceiver(): Receiver | undefined {
    const { receivers } = this;
    for (let tried = 0; tried < receivers.length; tried++) {
      const receiver = receivers[this.turn++ % receivers.length]!;
      if (receiver.room > 0) return receiver;
    }
    return undefined;
  }

  private deliver(item: Item, receiver: Receiver): void {
    receiver.receive({
      entry: item.entry,
      attempt: item.attempt,
      ack: () => this.finish(item),
      retry: (delay) => {
        item.attempt++;
        item.due = Date.now() + delay;
        this.delay(item);
      },
      release: () => this.enqueue(this.again, item),
    });
  }

  private delay(item: Item): void {
    const ring = (): void => {
      this.delayed.delete(item);
      this.enqueue(this.again, item);
    };
    const left = item.due - Date.now();
    clearTimeout(this.delayed.get(item));
    if (left <= 0) return ring();
    this.delayed.set(item, this.receivers.length > 0 ? setTimeout(ring, left) : undefined);
  }

  private finish(item: Item): void {
    if (!this.items.delete(item.position)) return;
    clearTimeout(this.delayed.get(item));
    this.delayed.delete(item);
    const { key } = item.entry;
    if (key === undefined) return;
    item.waiters?.forEach((proceed) => proceed());
    const line = this.lines.get(key)!;
    line.shift();
    if (line.first === undefined) this.lines.delete(key);
    else this.enqueue(this.again, line.first);
  }
}
