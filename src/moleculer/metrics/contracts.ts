import type { Logger } from "../../core/logger";
import type { Broker } from "../common/forward";
import type { NameFilter } from "./names";

/** The labels of one series. Strings, numbers and booleans tell series apart. */
export type Labels = Record<string, unknown>;

/** What `broker.metrics.register` takes. */
export interface MetricOptions {
  /** `"counter"`, `"gauge"`, `"histogram"`, `"info"`, or a type added to `MetricTypes`. */
  type: string;
  name: string;
  description?: string;
  labelNames?: string[];
  unit?: string;
  /** Default: the registry's `defaultAggregator`. */
  aggregator?: string;
  /** Whether to keep a moving average of the change per minute. Default false. */
  rate?: boolean;
  /** A histogram's upper bounds; true for the registry's `defaultBuckets`. Default: none. */
  buckets?: boolean | number[];
  linearBuckets?: { start: number; width: number; count: number };
  exponentialBuckets?: { start: number; factor: number; count: number };
  /** A histogram's quantiles; true for the registry's `defaultQuantiles`. Default: none. */
  quantiles?: boolean | number[];
  /** How far back quantiles look. Default: the registry's `defaultMaxAgeSeconds`. */
  maxAgeSeconds?: number;
  /** In how many steps old values leave. Default: the registry's `defaultAgeBuckets`. */
  ageBuckets?: number;
}

/** The registry's settings that its metrics read. */
export interface MetricDefaults {
  /** Default 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000 and 10000. */
  defaultBuckets: number[];
  /** Default 0.5, 0.9, 0.95, 0.99 and 0.999. */
  defaultQuantiles: number[];
  /** Default 60. */
  defaultMaxAgeSeconds: number;
  /** Default 10. */
  defaultAgeBuckets: number;
  /** Default `"sum"`. */
  defaultAggregator: string;
  /** Label sets of one metric. Further ones share a series labelled `(other)`. Default 10,000. */
  maxSeries: number;
}

/** One series of a metric, at one moment. Which members it has depends on the metric's type. */
export interface SeriesSnapshot {
  key: string;
  labels: Labels;
  /** Milliseconds since 1970. */
  timestamp: number;
  value?: number | string | boolean | null;
  /** Change per minute. */
  rate?: number;
  count?: number;
  sum?: number;
  lastValue?: number | null;
  buckets?: Record<string, number>;
  quantiles?: Record<string, number | undefined>;
  min?: number | null;
  mean?: number | null;
  variance?: number | null;
  stdDev?: number | null;
  max?: number | null;
}

/** A metric with all of its series, as `list` and `$node.metrics` give it. */
export interface MetricSnapshot {
  type: string;
  name: string;
  description: string | undefined;
  labelNames: string[];
  unit: string | undefined;
  values: SeriesSnapshot[];
}

/** What a reporter can ask of a metric of any type. */
export interface Metric extends Omit<MetricSnapshot, "values"> {
  get(labels?: Labels | null): { labels: Labels; value?: SeriesSnapshot["value"] } | undefined;
  hashingLabels(labels?: Labels | null): string;
  snapshot(): SeriesSnapshot[];
  toObject(): MetricSnapshot;
}

/** Which metrics `list` gives. */
export interface MetricListOptions extends NameFilter {
  /** Default: every type. */
  types?: string | string[] | null;
}

/** The registry, as its metrics and reporters see it. */
export interface MetricSource {
  readonly broker: Broker;
  readonly logger: Logger;
  readonly opts: MetricDefaults;
  readonly store: ReadonlyMap<string, Metric>;
  list(options?: MetricListOptions | null): MetricSnapshot[];
  getMetric(name: string): Metric | null;
  pluralizeUnit(unit: string): string;
  changed(metric: Metric, value?: unknown, labels?: Labels | null, timestamp?: number): void;
}
