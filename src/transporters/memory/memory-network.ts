// Jest's fake timers replace the global of this name, not this one.
import { setImmediate } from "node:timers";

/** One listener on a network. */
export interface Tap {
  readonly topic: string;
  readonly queue: string | undefined;
  receive(data: Buffer): void;
}

/** Turns of the event loop after which `settled` stops waiting for a quiet one. */
const MAX_TURNS = 50;

/** An answer may itself wait for a `setImmediate`, so one quiet turn proves nothing. */
const QUIET_TURNS = 2;

function hasWildcard(topic: string): boolean {
  return /(^|\.)[*>](\.|$)/.test(topic);
}

function matches(pattern: readonly string[], topic: readonly string[]): boolean {
  const fits =
    pattern.at(-1) === ">" ? topic.length >= pattern.length : topic.length === pattern.length;
  return fits && pattern.every((part, at) => part === topic[at] || part === "*" || part === ">");
}

/** Stands in for a NATS server between the memory transporters of one process. */
export class MemoryNetwork {
  /** Bytes published and not yet delivered. */
  unsent = 0;
  private readonly exact = new Map<string, Set<Tap>>();
  private readonly wild = new Map<Tap, readonly string[]>();
  private readonly lastServed = new WeakMap<Tap, number>();
  private served = 0;
  private tasks: (() => void)[] = [];
  private waiters: { lastTurn: number; resolve: () => void }[] = [];
  private turn = 0;
  private quietTurns = 0;
  private scheduled = false;

  add(tap: Tap): void {
    if (hasWildcard(tap.topic)) this.wild.set(tap, tap.topic.split("."));
    else this.exact.set(tap.topic, (this.exact.get(tap.topic) ?? new Set<Tap>()).add(tap));
  }

  remove(tap: Tap): void {
    this.wild.delete(tap);
    const taps = this.exact.get(tap.topic);
    if (taps?.delete(tap) && taps.size === 0) this.exact.delete(tap.topic);
  }

  /** Queues a message for those who listen now, and tells whether anybody does. */
  send(topic: string, data: Buffer): boolean {
    const taps = this.receivers(topic);
    if (taps.length === 0) return false;
    this.unsent += data.length;
    this.later(() => {
      this.unsent -= data.length;
      for (const tap of taps) tap.receive(data);
    });
    return true;
  }

  /** Runs a task after everything that is queued now. */
  later(task: () => void): void {
    this.tasks.push(task);
    this.schedule();
  }

  /** Resolves once what is queued, and whatever that sets off, has been delivered. */
  settled(): Promise<void> {
    return new Promise((resolve) => {
      this.quietTurns = 0;
      this.waiters.push({ lastTurn: this.turn + MAX_TURNS, resolve });
      this.schedule();
    });
  }

  private receivers(topic: string): Tap[] {
    const taps = [...(this.exact.get(topic) ?? [])];
    if (this.wild.size > 0) {
      const parts = topic.split(".");
      for (const [tap, pattern] of this.wild) if (matches(pattern, parts)) taps.push(tap);
    }
    return taps.some((tap) => tap.queue !== undefined) ? this.onePerQueue(taps) : taps;
  }

  // As in NATS, a queue is known by its name, whichever patterns its members used.
  private onePerQueue(taps: readonly Tap[]): Tap[] {
    const servedAt = (tap: Tap): number => this.lastServed.get(tap) ?? 0;
    const chosen = new Map<string | Tap, Tap>();
    for (const tap of taps) {
      const rival = chosen.get(tap.queue ?? tap);
      if (!rival || servedAt(tap) < servedAt(rival)) chosen.set(tap.queue ?? tap, tap);
    }
    for (const tap of chosen.values()) this.lastServed.set(tap, ++this.served);
    return [...chosen.values()];
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => this.runTurn());
  }

  private runTurn(): void {
    const tasks = this.tasks;
    this.tasks = [];
    this.scheduled = false;
    this.turn++;
    this.quietTurns = tasks.length === 0 ? this.quietTurns + 1 : 0;
    for (const task of tasks) task();
    this.waiters = this.waiters.filter(({ lastTurn, resolve }) => {
      const done = this.quietTurns >= QUIET_TURNS || this.turn >= lastTurn;
      if (done) resolve();
      return !done;
    });
    if (this.waiters.length > 0) this.schedule();
  }
}

const byObject = new WeakMap<object, MemoryNetwork>();
const byName = new Map<string, WeakRef<MemoryNetwork>>();
const unusedNames = new FinalizationRegistry<string>((name) => {
  if (byName.get(name)?.deref() === undefined) byName.delete(name);
});

/** The network of this name or object. It lasts as long as a transporter holds it. */
export function networkOf(key: object | string): MemoryNetwork {
  const known = typeof key === "string" ? byName.get(key)?.deref() : byObject.get(key);
  if (known) return known;
  const network = new MemoryNetwork();
  if (typeof key === "string") {
    byName.set(key, new WeakRef(network));
    unusedNames.register(network, key);
  } else {
    byObject.set(key, network);
  }
  return network;
}
