import { BoundedTable } from "./bounded-table";

/** The statistics of one action, or of all. */
export interface RequestStatistics {
  /** Calls finished since the broker was made. */
  count: number;
  /** Failures by their `code`; 500 for an error without one. */
  errors: Record<string, number>;
  /** Calls a second: over the last 5 to 10 s, and in each of the last twelve periods of 5 s. */
  rps: { current: number; values: number[] };
  /** Milliseconds, over the last 1024 calls. */
  latency: Record<"mean" | "median" | "90th" | "95th" | "99th" | "99.5th", number>;
}

const PERIOD = 5000;
const KEPT_PERIODS = 12;
const KEPT_LATENCIES = 1024;
const MAX_ERROR_CODES = 50;

/** Counts finished calls in constant memory. Times are `performance.now()` readings. */
export class RequestTally {
  private count = 0;
  private readonly errors = new BoundedTable(MAX_ERROR_CODES, () => ({ count: 0 }));
  private readonly latencies = new Float64Array(KEPT_LATENCIES);
  private readonly pastPeriods: number[] = [];
  private inPeriod = 0;

  constructor(private periodStart: number) {}

  /** Adds one call; `errorCode` is undefined for a success. */
  add(start: number, end: number, errorCode: string | undefined): void {
    this.advance(end);
    this.inPeriod++;
    this.latencies[this.count++ % KEPT_LATENCIES] = end - start;
    if (errorCode !== undefined) this.errors.get(errorCode).count++;
  }

  snapshot(now: number): RequestStatistics {
    this.advance(now);
    const last = this.pastPeriods.at(-1);
    const elapsed = now - this.periodStart + (last === undefined ? 0 : PERIOD);
    return {
      count: this.count,
      errors: Object.fromEntries([...this.errors].map(([code, { count }]) => [code, count])),
      rps: {
        // A first call is not a burst, so the divisor is at least a second.
        current: ((this.inPeriod + (last ?? 0)) * 1000) / Math.max(elapsed, 1000),
        values: this.pastPeriods.map((calls) => (calls * 1000) / PERIOD),
      },
      latency: this.latency(),
    };
  }

  private latency(): RequestStatistics["latency"] {
    const sorted = this.latencies.slice(0, this.count).sort();
    const rank = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1] ?? 0;
    return {
      mean: sorted.reduce((sum, value) => sum + value, 0) / (sorted.length || 1),
      median: rank(0.5),
      "90th": rank(0.9),
      "95th": rank(0.95),
      "99th": rank(0.99),
      "99.5th": rank(0.995),
    };
  }

  /** Closes the periods that have passed, in place of a timer. */
  private advance(now: number): void {
    const passed = Math.floor((now - this.periodStart) / PERIOD);
    if (passed <= 0) return;
    const idle = new Array<number>(Math.min(passed - 1, KEPT_PERIODS)).fill(0);
    this.pastPeriods.push(this.inPeriod, ...idle);
    this.pastPeriods.splice(0, this.pastPeriods.length - KEPT_PERIODS);
    this.periodStart += passed * PERIOD;
    this.inPeriod = 0;
  }
}
