import { createCatalog } from "../../telemetry/catalog";
import type { MetricOptions, MetricSource } from "../contracts";
import type * as histogram from "./histogram";
import type * as metric from "./metric";
import type * as values from "./values";

type MetricClass = new (options: MetricOptions, registry: MetricSource) => metric.BaseMetric;

/** The classes of metrics, by the name that `type` takes. */
export const MetricTypes = createCatalog(
  "metric",
  {
    Base: () => (require("./metric") as typeof metric).BaseMetric,
    Counter: () => (require("./values") as typeof values).CounterMetric,
    Gauge: () => (require("./values") as typeof values).GaugeMetric,
    Histogram: () => (require("./histogram") as typeof histogram).HistogramMetric,
    Info: () => (require("./values") as typeof values).InfoMetric,
  },
  (type, find) => find(type) as MetricClass,
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets each class be named as a type
export declare namespace MetricTypes {
  type Base<Value = unknown> = metric.BaseMetric & { readonly value?: Value };
  type Counter = values.CounterMetric;
  type Gauge = values.GaugeMetric;
  type Histogram = histogram.HistogramMetric;
  type Info = values.InfoMetric;
}
