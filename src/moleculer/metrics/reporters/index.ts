import { createCatalog, instantiate } from "../../telemetry/catalog";
import type * as terminal from "./console";
import type * as csv from "./csv";
import type * as datadog from "./datadog";
import type * as event from "./event";
import type * as prometheus from "./prometheus";
import type * as base from "./reporter";
import type * as statsd from "./statsd";

/** The classes of reporters, by the name that `metrics.reporter` takes. */
export const MetricReporters = createCatalog(
  "metric reporter",
  {
    Base: () => (require("./reporter") as typeof base).BaseReporter,
    Console: () => (require("./console") as typeof terminal).ConsoleReporter,
    CSV: () => (require("./csv") as typeof csv).CSVReporter,
    Event: () => (require("./event") as typeof event).EventReporter,
    Datadog: () => (require("./datadog") as typeof datadog).DatadogReporter,
    Prometheus: () => (require("./prometheus") as typeof prometheus).PrometheusReporter,
    StatsD: () => (require("./statsd") as typeof statsd).StatsDReporter,
  },
  instantiate<base.BaseReporter<object>>,
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets each class be named as a type
export declare namespace MetricReporters {
  type Base = base.BaseReporter<object>;
  type Console = terminal.ConsoleReporter;
  type CSV = csv.CSVReporter;
  type Event = event.EventReporter;
  type Datadog = datadog.DatadogReporter;
  type Prometheus = prometheus.PrometheusReporter;
  type StatsD = statsd.StatsDReporter;
}
