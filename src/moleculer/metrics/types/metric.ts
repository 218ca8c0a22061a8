import type {
  Labels,
  Metric,
  MetricOptions,
  MetricSnapshot,
  MetricSource,
  SeriesSnapshot,
} from "../contracts";
import { Rate } from "./rate";

/** The key and the label value of the series that takes label sets beyond the limit. */
const OTHER = "(other)";

/** What a metric keeps for one set of labels. */
export interface Series {
  labels: Labels;
  timestamp: number;
  value?: SeriesSnapshot["value"];
  count?: number;
  rate?: Rate;
}

function keyPart(value: unknown): string {
  if (typeof value === "string") return value.includes('"') ? JSON.stringify(value) : `"${value}"`;
  return typeof value === "number" || typeof value === "boolean" ? String(value) : "";
}

/** The base of every metric type. A subclass writes `reset`, `resetAll` and `generateSnapshot`. */
export class BaseMetric<S extends Series = Series> implements Metric {
  type: string;
  name: string;
  description: string | undefined;
  labelNames: string[];
  unit: string | undefined;
  aggregator: string;
  /** The series, by `hashingLabels`. */
  values = new Map<string, S>();
  /** Whether anything has changed since the last snapshot. */
  dirty = true;
  lastSnapshot: SeriesSnapshot[] | null = null;
  /** The keys of label objects that cannot change, which the built-in metrics use again and again. */
  private readonly frozenKeys = new WeakMap<Labels, string>();

  constructor(
    options: MetricOptions,
    public registry: MetricSource,
  ) {
    this.type = options.type;
    this.name = options.name;
    this.description = options.description;
    this.labelNames = options.labelNames ?? [];
    this.unit = options.unit;
    this.aggregator = options.aggregator ?? registry.opts.defaultAggregator;
  }

  /** The series with these labels, if it has had a value. */
  get(labels?: Labels | null): S | undefined {
    return this.values.get(this.hashingLabels(labels));
  }

  /** The key of the series with these labels. */
  hashingLabels(labels?: Labels | null): string {
    const { labelNames, values } = this;
    if (labelNames.length === 0 || typeof labels !== "object" || labels === null) return "";
    let key = this.frozenKeys.get(labels);
    if (key === undefined) {
      key = labelNames.map((name) => keyPart(labels[name])).join("|");
      if (Object.isFrozen(labels)) this.frozenKeys.set(labels, key);
    }
    return values.size < this.registry.opts.maxSeries || values.has(key) ? key : OTHER;
  }

  /** Gives one series its first value again. */
  reset(_labels?: Labels | null, _timestamp?: number): unknown {
    throw this.unwritten("reset");
  }

  /** Gives every series its first value again. */
  resetAll(_timestamp?: number): void {
    throw this.unwritten("resetAll");
  }

  /** Forgets every series. */
  clear(): void {
    this.values = new Map();
    this.changed();
  }

  /** Every series as it is now. The same list is returned until something changes. */
  snapshot(): SeriesSnapshot[] {
    if (this.dirty || this.lastSnapshot === null) {
      this.lastSnapshot = this.generateSnapshot();
      this.clearDirty();
    }
    return this.lastSnapshot;
  }

  /** Builds what `snapshot` returns. */
  generateSnapshot(): SeriesSnapshot[] {
    throw this.unwritten("generateSnapshot");
  }

  /** Tells the reporters of a change. */
  changed(value?: unknown, labels?: Labels | null, timestamp?: number): void {
    this.setDirty();
    this.registry.changed(this, value, labels, timestamp);
  }

  /** Makes the next `snapshot` build a new list. */
  setDirty(): void {
    this.dirty = true;
  }

  /** Lets `snapshot` return its last list. */
  clearDirty(): void {
    this.dirty = false;
  }

  /** The metric as plain data. */
  toObject(): MetricSnapshot {
    const { type, name, description, labelNames, unit } = this;
    return { type, name, description, labelNames, unit, values: this.snapshot() };
  }

  /** @internal Moves the rates on. The registry calls it, so that all rates share one timer. */
  updateRates(now: number): void {
    for (const { rate, value, count, labels } of this.values.values()) {
      if (!(rate instanceof Rate)) return;
      if (rate.advance(Number(count ?? value), now)) this.changed(value, labels, now);
    }
  }

  /** The labels to keep with a new series: the declared ones among `labels`. */
  protected labelsFor(key: string, labels: Labels | null | undefined): Labels {
    if (key === OTHER) {
      this.registry.logger.warn(
        `The metric '${this.name}' has reached ${this.values.size} label sets, so new ones are ` +
          `counted as '${OTHER}'. Keep IDs out of its labels, or raise metrics.maxSeries.`,
      );
      return Object.fromEntries(this.labelNames.map((name) => [name, OTHER]));
    }
    if (typeof labels !== "object" || labels === null) return {};
    const given = this.labelNames.filter((name) => name in labels);
    return Object.fromEntries(given.map((name) => [name, labels[name]]));
  }

  private unwritten(method: string): Error {
    return new Error(`The type of the metric '${this.name}' must implement ${method}().`);
  }
}
