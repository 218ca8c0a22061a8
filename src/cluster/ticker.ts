import type { Peer } from "./peer";

/** Milliseconds between ticks. */
export const TICK = 100;

/** Something that waits on other nodes. */
export interface Waiter {
  /** Adds the peers that have kept it waiting to `owing`. Returns whether it still waits for any. */
  tick(now: number, owing: Set<Peer>): boolean;
}

/**
 * The clock of whatever waits on another node. It runs only while something does. Ages are counted
 * in its ticks and not in time, so that a stall of this node is not held against the others.
 */
export class Ticker {
  /** Ticks so far. */
  now = 0;
  private readonly waiters: Waiter[] = [];
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `onOwing` hears, once a tick, of each peer that something waits for. */
  constructor(private readonly onOwing: (peer: Peer) => void) {}

  add(waiter: Waiter): void {
    this.waiters.push(waiter);
  }

  /** Starts ticking, until nothing waits any more. */
  wake(): void {
    this.timer ??= setInterval(() => this.tick(), TICK);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private tick(): void {
    this.now++;
    const owing = new Set<Peer>();
    const waiting = this.waiters.filter((waiter) => waiter.tick(this.now, owing));
    for (const peer of owing) this.onOwing(peer);
    if (waiting.length === 0) this.stop();
  }
}
