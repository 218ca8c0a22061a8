import type { Link } from "./link";
import type { Pings } from "./pings";

/** Milliseconds between sweeps. Ages in the protocol are counted in sweeps, so a stall of this node ages nothing. */
const SWEEP_INTERVAL = 100;

/** Something that waits on other nodes. */
export interface Sweepable {
  /** Adds the nodes that have kept it waiting to `overdue`. Returns whether it still waits for any. */
  sweep(now: number, overdue: Set<Link>): boolean;
}

/**
 * While anything waits on another node, looks over it ten times a second, and probes the silent
 * nodes that owe something. The server reports a probe that nobody hears, long before a heartbeat is missed.
 */
export class Sweeper {
  /** Sweeps so far. */
  now = 0;
  private readonly parts: Sweepable[] = [];
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly pings: Pings) {}

  add(part: Sweepable): void {
    this.parts.push(part);
  }

  /** Starts sweeping, until nothing waits any more. */
  wake(): void {
    this.timer ??= setInterval(() => this.sweep(), SWEEP_INTERVAL);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private sweep(): void {
    this.now++;
    const overdue = new Set<Link>();
    const waiting = this.parts.filter((part) => part.sweep(this.now, overdue));
    for (const link of overdue) {
      if (!link.heard) this.pings.probe(link);
      link.heard = false;
    }
    if (waiting.length === 0) this.stop();
  }
}
