import type { Figures, History } from "../views";

/** Bins that make the current figures, and bins that are kept for charts. */
const [RECENT, KEPT] = [5, 150];
/** What is left of a series' weight after each bin. */
const FADING = 0.98;

/** The figures of something that nobody measures. */
export const UNKNOWN: Figures = {
  rate: null,
  errorShare: null,
  hitShare: null,
  p50: null,
  p95: null,
  p99: null,
};

const CHARTED = ["rate", "errorShare", "p50", "p95", "p99"] as const;

interface Bin {
  calls: number;
  errors: number;
  cached: number;
  seconds: number;
  /** Runs by their duration. */
  readonly latencies: Map<number, number>;
}

const emptyBin = (): Bin => ({ calls: 0, errors: 0, cached: 0, seconds: 0, latencies: new Map() });

function figuresOf(bins: readonly Bin[]): Figures {
  const sum = (field: Exclude<keyof Bin, "latencies">): number =>
    bins.reduce((total, bin) => total + bin[field], 0);
  const [calls, errors, seconds] = [sum("calls"), sum("errors"), sum("seconds")];
  const latencies = bins.flatMap((bin) => [...bin.latencies]).sort(([a], [b]) => a - b);
  const timed = latencies.reduce((total, [, runs]) => total + runs, 0);
  const percentile = (share: number): number | null => {
    let left = share * timed;
    return latencies.find(([, runs]) => (left -= runs) <= 0)?.[0] ?? null;
  };
  return {
    rate: seconds > 0 ? calls / seconds : null,
    // A run is counted as it begins, and its failure may fall into a later bin.
    errorShare: calls + errors > 0 ? errors / Math.max(calls, errors) : null,
    hitShare: timed > 0 ? sum("cached") / timed : null,
    p50: percentile(0.5),
    p95: percentile(0.95),
    p99: percentile(0.99),
  };
}

/** The calls to one thing over the last minutes, in constant memory. */
export class Series {
  /** Over the last bins that have ended. */
  figures = UNKNOWN;
  /** Calls of about the last two minutes, the older ones counting less. An order by it seldom changes. */
  weight = 0;
  private open = emptyBin();
  private recent: Bin[];
  /** The charted figures of each bin, side by side and newest last; NaN is unknown. */
  private readonly past: Float32Array | undefined;
  private idleBins = 0;

  /** `before` are the lengths in seconds of the bins that passed with no call. */
  constructor(before: readonly number[], isCharted: boolean) {
    this.recent = before.slice(-RECENT).map((seconds) => ({ ...emptyBin(), seconds }));
    if (!isCharted) return;
    this.past = new Float32Array(KEPT * CHARTED.length).fill(NaN);
    for (let bin = Math.max(KEPT - before.length, 0); bin < KEPT; bin++)
      this.past[bin * CHARTED.length] = 0;
  }

  /** Whether all that it remembers is that there were no calls. */
  get isSpent(): boolean {
    return this.idleBins >= KEPT;
  }

  add(
    calls: number,
    errors: number,
    latencies: readonly [number, number][] = [],
    cached = 0,
  ): void {
    const { open } = this;
    open.calls += calls;
    open.errors += errors;
    open.cached += cached;
    for (const [duration, runs] of latencies)
      open.latencies.set(duration, (open.latencies.get(duration) ?? 0) + runs);
  }

  /** Ends the open bin, in which figures came in for `seconds`. */
  endBin(seconds: number): void {
    const { open, past } = this;
    open.seconds = seconds;
    this.open = emptyBin();
    this.weight = this.weight * FADING + open.calls;
    this.idleBins = open.calls + open.errors > 0 ? 0 : this.idleBins + 1;
    this.recent = [...this.recent.slice(1 - RECENT), open];
    this.figures = figuresOf(this.recent);
    if (past === undefined) return;
    const own = figuresOf([open]);
    past.copyWithin(0, CHARTED.length);
    past.set(
      CHARTED.map((field) => own[field] ?? NaN),
      past.length - CHARTED.length,
    );
  }

  /** `times` are the ends of the bins, of which the newest are taken. */
  history(times: readonly number[]): History {
    const kept = times.slice(-KEPT);
    const column = (index: number): (number | null)[] =>
      kept.map((_, bin) => {
        const value = this.past?.[(KEPT - kept.length + bin) * CHARTED.length + index] ?? NaN;
        return Number.isNaN(value) ? null : Number(value.toPrecision(4));
      });
    const columns = CHARTED.map((field, index) => [field, column(index)]);
    return { times: kept, ...Object.fromEntries(columns) } as History;
  }
}

/** Series by name, which all end their bins together. Past `limit` names, new ones are not kept. */
export class SeriesTable {
  readonly entries = new Map<string, Series>();
  /** The end of each bin that is kept, and its length in seconds. */
  times: number[] = [];
  private lengths: number[] = [];

  constructor(
    private readonly limit: number,
    private readonly isCharted: boolean,
  ) {}

  /** The series to add to. */
  open(name: string): Series | undefined {
    if (!this.entries.has(name) && this.entries.size < this.limit)
      this.entries.set(name, new Series(this.lengths, this.isCharted));
    return this.entries.get(name);
  }

  /** The figures of something that is measured. One that has no series has had no calls. */
  figures(name: string): Figures {
    const isIdle = this.times.length > 0 && this.entries.size < this.limit;
    return this.entries.get(name)?.figures ?? (isIdle ? { ...UNKNOWN, rate: 0 } : UNKNOWN);
  }

  /** The history of something that is measured, over at most `bins`. */
  history(name: string, bins = KEPT): History {
    const isIdle = this.entries.size < this.limit;
    const series = this.entries.get(name) ?? new Series(this.lengths, isIdle);
    return series.history(this.times.slice(-bins));
  }

  endBin(seconds: number): void {
    this.times = [...this.times.slice(1 - KEPT), Date.now()];
    this.lengths = [...this.lengths.slice(1 - KEPT), seconds];
    for (const [name, series] of this.entries) {
      series.endBin(seconds);
      if (series.isSpent) this.entries.delete(name);
    }
  }
}
