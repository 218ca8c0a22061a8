/** How often rates move, in milliseconds. */
export const RATE_INTERVAL = 5000;

/** A moving average of how much a total grows per minute. Each step halves the past's weight. */
export class Rate {
  rate = 0;
  private total = 0;
  private time = Date.now();

  /** Takes the total at `now`, and returns whether the rate changed enough to report. */
  advance(total: number, now: number): boolean {
    // A series younger than one step would make a single event look like a flood.
    const minutes = Math.max(now - this.time, RATE_INTERVAL) / 60_000;
    const before = this.rate;
    const average = (before + (total - this.total) / minutes) / 2;
    this.rate = Math.abs(average) >= 0.05 ? average : 0;
    this.total = total;
    this.time = now;
    return Math.abs(this.rate - before) > 0.01;
  }

  /** Starts again from a total of 0. */
  reset(): void {
    this.rate = this.total = 0;
  }
}
