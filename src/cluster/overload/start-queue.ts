// Jest's fake timers replace the global of this name, not this one.
import { setImmediate } from "node:timers";

/** Milliseconds for which queued work is started before the node reads its sockets again. */
const SLICE = 10;

/** Work from another node that has not started yet. */
export interface Startable {
  /** Whether the promise jobs that it sets off must run before the next piece starts. */
  readonly isTimed: boolean;
  start(): void;
}

/**
 * Where work waits while the node is behind. Handlers that block the event loop would otherwise run
 * back to back out of the socket's buffer, with no answer leaving and no cancellation being read.
 * Whoever adds work bounds it.
 */
export class StartQueue {
  private waiting: (Startable | undefined)[] = [];
  private head = 0;
  private sliceEnd = 0;
  private turnStart: number | undefined = undefined;

  /** `flush` sends the answers that are ready. */
  constructor(private readonly flush: () => void) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /** When this turn of the event loop first asked, as the latest time at which its input had come. */
  startOfTurn(now: number): number {
    if (this.turnStart === undefined) setImmediate(() => (this.turnStart = undefined));
    return (this.turnStart ??= now);
  }

  add(work: Startable): void {
    // The second turn comes after the sockets were read again, and so after any cancellation.
    if (this.waiting.push(work) === 1) setImmediate(() => setImmediate(this.startSlice));
  }

  /** Resolves once all that waits now has started. */
  drained(): Promise<void> {
    return new Promise((start) => (this.isEmpty ? start() : this.add({ isTimed: false, start })));
  }

  private readonly startSlice = (): void => {
    this.sliceEnd = performance.now() + SLICE;
    this.startSome();
  };

  private readonly startSome = (): void => {
    while (this.head < this.waiting.length) {
      if (performance.now() >= this.sliceEnd) {
        if (this.head * 2 >= this.waiting.length)
          [this.waiting, this.head] = [this.waiting.slice(this.head), 0];
        // After the promise jobs, in which the last handler's answer is written.
        queueMicrotask(() => process.nextTick(this.flush));
        return void setImmediate(this.startSlice);
      }
      const work = this.waiting[this.head]!;
      this.waiting[this.head++] = undefined;
      work.start();
      // A handler may do its blocking after an `await`.
      if (work.isTimed) return queueMicrotask(() => process.nextTick(this.startSome));
    }
    this.waiting = [];
    this.head = 0;
  };
}
