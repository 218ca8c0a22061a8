/** Milliseconds under which no answer counts as slow. */
const SLOW_AT_LEAST = 50;

/** How many times as long as on the fastest other node an answer must take to count as slow. */
const SLOW_FACTOR = 5;

/** Slow answers in a row after which an endpoint is an outlier. */
const STREAK = 5;

/** Milliseconds between the trial calls that an outlier still gets. */
const TRIAL_INTERVAL = 1000;

/** The paces of all the endpoints of one action. */
export interface PaceGroup {
  readonly available: readonly { readonly pace: Pace | undefined }[];
  /** False if none of them is an outlier. */
  mayHaveOutlier: boolean;
}

/**
 * How fast one action answers on one node, beside the same action on the others. An outlier gets
 * one call a second, and its full share again once one of those is not slow. Times are in
 * milliseconds, on the caller's clock.
 */
export class Pace {
  /** A moving average of its successful calls. Failures are left out, as they are often fast. */
  private typical = Infinity;
  private streak = 0;
  private nextTrial = 0;

  constructor(private readonly group: PaceGroup) {}

  get isOutlier(): boolean {
    return this.streak >= STREAK;
  }

  /** Whether it may be given a call now. */
  admits(now: number): boolean {
    return !this.isOutlier || now >= this.nextTrial;
  }

  /** Notes that it was given a call. */
  called(now: number): void {
    if (this.isOutlier) this.nextTrial = now + TRIAL_INTERVAL;
  }

  answered(latency: number): void {
    this.typical = this.typical === Infinity ? latency : 0.8 * this.typical + 0.2 * latency;
    if (!this.waited(latency)) this.streak = 0;
  }

  /** Notes a call that took at least this long. Returns whether that is slow. */
  waited(latency: number): boolean {
    if (latency < SLOW_AT_LEAST) return false;
    const isSlow = this.group.available.some(
      ({ pace }) =>
        pace && pace !== this && !pace.isOutlier && latency > SLOW_FACTOR * pace.typical,
    );
    if (isSlow && ++this.streak >= STREAK) this.group.mayHaveOutlier = true;
    return isSlow;
  }
}
