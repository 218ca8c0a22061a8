import { setImmediate as turn } from "node:timers/promises";

/** Milliseconds that the clock moves at least in one step. Timers that close together share a step. */
const STEP = 2;

class Timer {
  constructor(
    public due: number,
    readonly run: () => void,
    readonly period: number | undefined,
  ) {}
  unref() {
    return this;
  }
  ref() {
    return this;
  }
}

/** A generator of numbers from 0 up to 1, the same for the same seed (mulberry32, by Tommy Ettinger). */
export function seeded(seed: number) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** Takes over the process's timers and clocks, so that minutes pass in milliseconds. */
export class Clock {
  now = 0;
  readonly timers = new Set<Timer>();

  constructor() {
    const set =
      (repeats: boolean) =>
      (run: any, delay = 0, ...args: unknown[]) => {
        const wait = Math.max(1, delay);
        const timer = new Timer(this.now + wait, () => run(...args), repeats ? wait : undefined);
        this.timers.add(timer);
        return timer;
      };
    const clear = (timer: Timer) => void this.timers.delete(timer);
    Object.assign(globalThis, {
      setTimeout: set(false),
      setInterval: set(true),
      clearTimeout: clear,
      clearInterval: clear,
    });
    performance.now = () => this.now;
    Date.now = () => 1e12 + this.now;
  }

  sleep(delay: number) {
    return new Promise<void>((resolve) => setTimeout(resolve, delay));
  }

  /** Moves time on until `work` has settled. Throws if nothing is left that could settle it. */
  async runUntil<T>(work: Promise<T>): Promise<T> {
    let isDone = false;
    work.finally(() => (isDone = true)).catch(() => {});
    for (;;) {
      await turn();
      await turn();
      if (isDone) return work;
      let next = Infinity;
      for (const { due } of this.timers) if (due < next) next = due;
      if (next === Infinity)
        throw new Error("Nothing can happen any more, and the run has not ended.");
      this.now = Math.max(next, this.now + STEP);
      const ready = [...this.timers].filter(({ due }) => due <= this.now);
      for (const timer of ready.sort((a, b) => a.due - b.due)) {
        if (!this.timers.has(timer)) continue;
        if (timer.period === undefined) this.timers.delete(timer);
        else timer.due = this.now + timer.period;
        timer.run();
      }
    }
  }
}
