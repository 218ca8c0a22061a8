// Jest's fake timers replace the global of this name, not this one.
import { setImmediate } from "node:timers";

/** Something that gathers packets until it is told to send them. */
export interface Flushable {
  flush(): void;
}

/** Decides when open frames leave. One serves all the outboxes of a node. */
export class FlushScheduler {
  private waiting: Flushable[] = [];
  private isGathering = false;

  /**
   * The first frames of a turn of the event loop leave with their tick, so a lone call never waits.
   * Later ones, as from the other requests of a busy HTTP server, gather until the turn ends.
   */
  schedule(outbox: Flushable): void {
    this.waiting.push(outbox);
    if (this.isGathering) return;
    this.isGathering = true;
    // From a promise job, the next tick comes once all such jobs have run, and before any I/O.
    process.nextTick(this.flush);
    setImmediate(this.endTurn);
  }

  /** Sends every open frame. */
  readonly flush = (): void => {
    const { waiting } = this;
    if (waiting.length === 0) return;
    this.waiting = [];
    for (const outbox of waiting) outbox.flush();
  };

  private readonly endTurn = (): void => {
    this.isGathering = false;
    this.flush();
  };
}
