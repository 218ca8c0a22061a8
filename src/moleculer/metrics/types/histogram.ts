import { lacks } from "../../common/absent";
import type { Labels, MetricOptions, MetricSource, SeriesSnapshot } from "../contracts";
import { BaseMetric, type Series } from "./metric";
import { QuantileWindow } from "./quantile-window";
import { Rate } from "./rate";

/** What a histogram keeps for one set of labels. */
export interface HistogramSeries extends Series {
  count: number;
  sum: number;
  lastValue: number | null;
  /** How many values were at most each bound. */
  bucketValues?: Record<string, number>;
  quantileValues?: QuantileWindow;
}

function ascending(given: boolean | number[] | undefined, usual: number[]): number[] | undefined {
  if (!given) return undefined;
  return [...new Set(given === true ? usual : given)].sort((a, b) => a - b);
}

/** The distribution of observed values: buckets since the start, and quantiles of recent ones. */
export class HistogramMetric extends BaseMetric<HistogramSeries> {
  override type = "histogram";
  buckets: number[] | undefined;
  quantiles: number[] | undefined;
  maxAgeSeconds: number;
  ageBuckets: number;
  /** Whether each series keeps its observations per minute. */
  rate: boolean | undefined;

  /** `count` bounds, `width` apart. */
  static generateLinearBuckets(start: number, width: number, count: number): number[] {
    return Array.from({ length: count }, (_, index) => start + index * width);
  }

  /** `count` bounds, each `factor` times the last. */
  static generateExponentialBuckets(start: number, factor: number, count: number): number[] {
    return Array.from({ length: count }, (_, index) => start * factor ** index);
  }

  constructor(options: MetricOptions, registry: MetricSource) {
    super(options, registry);
    const { linearBuckets: line, exponentialBuckets: curve } = options;
    const bounds =
      (line && HistogramMetric.generateLinearBuckets(line.start, line.width, line.count)) ??
      (curve && HistogramMetric.generateExponentialBuckets(curve.start, curve.factor, curve.count));
    this.buckets = ascending(bounds ?? options.buckets, registry.opts.defaultBuckets);
    this.quantiles = ascending(options.quantiles, registry.opts.defaultQuantiles);
    this.maxAgeSeconds = options.maxAgeSeconds || registry.opts.defaultMaxAgeSeconds;
    this.ageBuckets = options.ageBuckets || registry.opts.defaultAgeBuckets;
    this.rate = options.rate;
  }

  /** Records one value. */
  observe(value: number, labels?: Labels | null, timestamp?: number): HistogramSeries {
    const key = this.hashingLabels(labels);
    let series = this.values.get(key);
    if (series === undefined) {
      series = this.resetItem({ labels: this.labelsFor(key, labels) } as HistogramSeries);
      if (this.rate) series.rate = new Rate();
      this.values.set(key, series);
    }
    series.timestamp = timestamp ?? Date.now();
    series.count++;
    series.sum += value;
    series.lastValue = value;
    if (this.buckets !== undefined) {
      for (const bound of this.buckets) if (value <= bound) series.bucketValues![bound]!++;
    }
    series.quantileValues?.add(value);
    this.changed(value, labels, timestamp);
    return series;
  }

  override reset(labels?: Labels | null, timestamp?: number): void {
    const series = this.get(labels);
    if (series === undefined) return;
    this.resetItem(series, timestamp);
    this.changed(null, labels, timestamp);
  }

  override resetAll(timestamp?: number): void {
    for (const series of this.values.values()) this.resetItem(series, timestamp);
    this.changed();
  }

  /** Empties one series. */
  resetItem(series: HistogramSeries, timestamp?: number): HistogramSeries {
    const { buckets, quantiles } = this;
    Object.assign(series, {
      timestamp: timestamp ?? Date.now(),
      sum: 0,
      count: 0,
      lastValue: null,
    });
    if (buckets) series.bucketValues = Object.fromEntries(buckets.map((bound) => [bound, 0]));
    if (quantiles) {
      series.quantileValues = new QuantileWindow(quantiles, this.maxAgeSeconds, this.ageBuckets);
    }
    series.rate?.reset();
    return series;
  }

  override snapshot(): SeriesSnapshot[] {
    // Quantiles change as values grow old, with no call to announce it.
    if (this.quantiles) this.setDirty();
    return super.snapshot();
  }

  override generateSnapshot(): SeriesSnapshot[] {
    return Array.from(this.values, ([key, series]) => this.generateItemSnapshot(series, key));
  }

  /** One series as it is now. */
  generateItemSnapshot(series: HistogramSeries, key: string): SeriesSnapshot {
    const { labels, count, sum, lastValue, timestamp, bucketValues, rate } = series;
    return {
      ...{ key, labels, count, sum, lastValue, timestamp },
      ...(bucketValues && { buckets: { ...bucketValues } }),
      ...series.quantileValues?.snapshot(),
      ...(rate && { rate: rate.rate }),
    };
  }
}

lacks(HistogramMetric, "histogram", {
  methods: "createBucketValues",
  instead: "Set the option 'buckets'.",
});
