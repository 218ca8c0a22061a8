import type { Labels, MetricOptions, MetricSource, SeriesSnapshot } from "../contracts";
import { BaseMetric, type Series } from "./metric";
import { Rate } from "./rate";

type Value = Exclude<SeriesSnapshot["value"], undefined>;

/** A series that holds one value. */
export interface ValueSeries<V extends Value> extends Series {
  value: V;
}

/** A metric whose series each hold their latest value. */
export abstract class ValueMetric<V extends Value> extends BaseMetric<ValueSeries<V>> {
  /** Whether each series keeps its change per minute. */
  rate: boolean | undefined;

  /** Stores `value`. Reporters hear of it only if it differs from the last. */
  set(value: V, labels?: Labels | null, timestamp?: number): ValueSeries<V> {
    const key = this.hashingLabels(labels);
    let series = this.values.get(key);
    if (series === undefined) {
      series = { value, labels: this.labelsFor(key, labels), timestamp: 0 };
      if (this.rate) series.rate = new Rate();
      this.values.set(key, series);
    } else if (series.value === value) return series;
    series.value = value;
    series.timestamp = timestamp ?? Date.now();
    this.changed(value, labels, timestamp);
    return series;
  }

  override reset(labels?: Labels | null, timestamp?: number): ValueSeries<V> {
    this.get(labels)?.rate?.reset();
    return this.set(this.emptyValue(), labels, timestamp);
  }

  override resetAll(timestamp?: number): void {
    for (const series of this.values.values()) {
      series.value = this.emptyValue();
      series.timestamp = timestamp ?? Date.now();
      series.rate?.reset();
    }
    this.changed(null, null, timestamp);
  }

  override generateSnapshot(): SeriesSnapshot[] {
    return Array.from(this.values, ([key, { value, labels, timestamp, rate }]) => ({
      key,
      value,
      labels,
      timestamp,
      ...(rate && { rate: rate.rate }),
    }));
  }

  protected abstract emptyValue(): V;
}

/** A fact about the process, such as a version. */
export class InfoMetric extends ValueMetric<Value> {
  override type = "info";

  protected emptyValue(): null {
    return null;
  }
}

/** A number that goes up and down. */
export class GaugeMetric extends ValueMetric<number> {
  override type = "gauge";

  constructor(options: MetricOptions, registry: MetricSource) {
    super(options, registry);
    this.rate = options.rate;
  }

  /** Adds `value`, by default 1. */
  increment(labels?: Labels | null, value?: number | null, time?: number): ValueSeries<number> {
    return this.set((this.get(labels)?.value ?? 0) + (value ?? 1), labels, time);
  }

  /** Subtracts `value`, by default 1. */
  decrement(labels?: Labels | null, value?: number | null, time?: number): ValueSeries<number> {
    return this.set((this.get(labels)?.value ?? 0) - (value ?? 1), labels, time);
  }

  protected emptyValue(): number {
    return 0;
  }
}

/** A number that only goes up, until it is reset. */
export class CounterMetric extends GaugeMetric {
  override type = "counter";

  override decrement(): never {
    throw new Error(`The counter '${this.name}' cannot go down. Register it as a gauge.`);
  }
}
