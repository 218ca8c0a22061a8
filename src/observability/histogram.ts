import type * as prom from "prom-client";

/** Upper bounds, in seconds. */
const BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

type Labels = Record<string, string>;

interface Sample {
  readonly labels: Record<string, string | number>;
  readonly value: number;
  readonly metricName: string;
}

/** The durations of one series. prom-client's `observe` would hash its labels each time. */
export class Durations {
  /** One for each bound, and one for the rest. */
  private readonly counts = new Float64Array(BOUNDS.length + 1);
  private sum = 0;

  constructor(private readonly labels: Labels) {}

  add(seconds: number): void {
    let bucket = 0;
    while (bucket < BOUNDS.length && seconds > BOUNDS[bucket]!) bucket++;
    this.counts[bucket]!++;
    this.sum += seconds;
  }

  reset(): void {
    this.counts.fill(0);
    this.sum = 0;
  }

  /** Its lines in the histogram `name`; none until something has been measured. */
  samples(name: string): Sample[] {
    const { labels } = this;
    let count = 0;
    const buckets = Array.from(this.counts, (inBucket, at) => ({
      labels: { le: BOUNDS[at] ?? "+Inf", ...labels },
      value: (count += inBucket),
      metricName: `${name}_bucket`,
    }));
    if (count === 0) return [];
    return [
      ...buckets,
      { labels: { ...labels }, value: this.sum, metricName: `${name}_sum` },
      { labels: { ...labels }, value: count, metricName: `${name}_count` },
    ];
  }
}

/** Adds a histogram to `registry` that is read from `all` at each scrape. */
export function registerHistogram(
  registry: prom.Registry,
  name: string,
  help: string,
  all: () => Durations[],
): void {
  const facts = { name, help, type: "histogram", aggregator: "sum" };
  const histogram = {
    ...facts,
    get: () => Promise.resolve({ ...facts, values: all().flatMap((each) => each.samples(name)) }),
    reset: () => all().forEach((each) => each.reset()),
  };
  registry.registerMetric(histogram as unknown as prom.Histogram);
}
