import { lacks, refuseOverrides } from "../common/absent";
import type { Logger } from "../../core/logger";
import { isRecord, toList } from "../../core/records";
import type { Choice } from "../telemetry/catalog";
import type { Broker } from "../common/forward";
import { withDefaults } from "../telemetry/options";
import { every, sparingly, stopAll, type Warner } from "../telemetry/schedule";
import type {
  Labels,
  Metric,
  MetricDefaults,
  MetricListOptions,
  MetricOptions,
  MetricSnapshot,
  MetricSource,
} from "./contracts";
import { passes } from "./names";
import type * as processMetrics from "./process-metrics";
import { MetricReporters } from "./reporters";
import { MetricTypes } from "./types";
import type { HistogramSeries } from "./types/histogram";
import type { Series } from "./types/metric";
import { RATE_INTERVAL } from "./types/rate";

interface Settings extends MetricDefaults {
  /** Default true, once there is a `metrics` object. */
  enabled: boolean;
  /** Where the metrics go. Default: nowhere but `$node.metrics`. */
  reporter: Choice<MetricReporters.Base> | (Choice<MetricReporters.Base> | null)[] | false | null;
  /** Whether to measure the process and the machine. Default true, unless `NODE_ENV` is `test`. */
  collectProcessMetrics: boolean;
  /** Seconds between those measurements. Default 5. */
  collectInterval: number;
}

/** The broker option `metrics`. */
export type MetricRegistryOptions = Partial<Settings>;

interface BuiltInTypes {
  counter: MetricTypes.Counter;
  gauge: MetricTypes.Gauge;
  histogram: MetricTypes.Histogram;
  info: MetricTypes.Info;
}

type MetricOf<Type> = Type extends keyof BuiltInTypes ? BuiltInTypes[Type] : MetricTypes.Base;
type AnyMetric = MetricTypes.Info & Pick<MetricTypes.Gauge, "increment" | "decrement">;
type Operations = AnyMetric & Pick<MetricTypes.Histogram, "observe">;

const NAME = /^[a-z_][\w:.-]*$/i;
const LABEL_NAME = /^[a-z_][\w.-]*$/i;

function checkDefinition(options: MetricOptions): void {
  if (!isRecord(options) || !options.type || !options.name) {
    throw new Error("metrics.register() takes an object with a 'type' and a 'name'.");
  }
  const rule = "Begin with a letter or '_', and go on with letters, digits, '_', '-' or '.'.";
  if (!NAME.test(options.name)) throw new Error(`'${options.name}' is no metric name. ${rule}`);
  const label = options.labelNames?.find((name) => !LABEL_NAME.test(name));
  if (label !== undefined) {
    throw new Error(`'${label}' is no label name, in the metric '${options.name}'. ${rule}`);
  }
}

/** A broker's metrics, as `broker.metrics`. While metrics are off, its methods do nothing. */
export class MetricRegistry implements MetricSource {
  readonly logger: Logger;
  readonly opts: Settings;
  /** The metrics, by name. */
  readonly store = new Map<string, MetricTypes.Base>();
  reporter: MetricReporters.Base[] | undefined;
  /** Set at every change. A reporter may clear it. */
  dirty = true;

  private timers: (NodeJS.Timeout | undefined)[] = [];
  private readonly warner: Warner;

  constructor(
    readonly broker: Broker,
    options?: boolean | MetricRegistryOptions | null,
  ) {
    this.logger = broker.getLogger("metrics");
    this.warner = sparingly(this.logger);
    this.opts = withDefaults<Settings>(
      typeof options === "boolean" ? { enabled: options } : options,
      {
        enabled: true,
        collectProcessMetrics: process.env.NODE_ENV !== "test",
        collectInterval: 5,
        reporter: false,
        defaultBuckets: [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10000],
        defaultQuantiles: [0.5, 0.9, 0.95, 0.99, 0.999],
        defaultMaxAgeSeconds: 60,
        defaultAgeBuckets: 10,
        defaultAggregator: "sum",
        maxSeries: 10_000,
      },
    );
  }

  /** Starts the reporters and the measurements. The broker calls it. */
  init(): void {
    const { opts, logger } = this;
    if (!opts.enabled) return;
    if (opts.reporter) {
      // All are made before any starts, so that a mistake in one leaves no other running.
      const reporters = toList(opts.reporter)
        .filter(Boolean)
        .map((choice) => MetricReporters.resolve(choice));
      this.reporter = [];
      for (const reporter of reporters) {
        refuseOverrides(reporter).init(this);
        this.reporter.push(reporter);
      }
    }
    const names = this.reporter?.map((reporter) => reporter.constructor.name).join(", ");
    logger.info(`Metrics are on. Reporters: ${names || "none"}.`);
    this.timers.push(
      every(RATE_INTERVAL, logger, () => {
        for (const metric of this.store.values()) metric.updateRates?.(Date.now());
      }),
    );
    if (opts.collectProcessMetrics) {
      const { measureProcess } = require("./process-metrics") as typeof processMetrics;
      const measure = measureProcess((definition) => this.register(definition) as MetricTypes.Info);
      this.timers.push(every(opts.collectInterval * 1000, logger, measure));
    }
  }

  /** @internal Rejects if a reporter cannot begin, as when its port is taken. */
  async ready(): Promise<void> {
    for (const reporter of this.reporter ?? []) await reporter.whenReady?.();
  }

  /** Stops the measurements and the reporters. The broker calls it. */
  async stop(): Promise<void> {
    for (const timer of this.timers.splice(0)) clearInterval(timer);
    await stopAll(this.reporter, this.logger);
  }

  /** Whether metrics are on. */
  isEnabled(): boolean {
    return this.opts.enabled;
  }

  /** Adds a metric, in place of any with the same name. Returns null while metrics are off. */
  register<Type extends string>(options: MetricOptions & { type: Type }): MetricOf<Type> | null {
    checkDefinition(options);
    const MetricClass = MetricTypes.resolve(options.type);
    if (!this.opts.enabled) return null;
    const metric = new MetricClass(options, this);
    this.store.set(options.name, metric);
    return metric as MetricOf<Type>;
  }

  /** Whether a metric of that name is registered. */
  hasMetric(name: string): boolean {
    return this.store.has(name);
  }

  /** The metric of that name, or null. */
  getMetric(name: string): MetricTypes.Base | null {
    return this.store.get(name) ?? null;
  }

  /** Adds `value` to a counter or a gauge. */
  increment(name: string, labels?: Labels | null, value = 1, timestamp?: number): Series | null {
    return this.find(name, "increment")?.increment(labels, value, timestamp) ?? null;
  }

  /** Subtracts `value` from a gauge. */
  decrement(name: string, labels?: Labels | null, value = 1, timestamp?: number): Series | null {
    return this.find(name, "decrement")?.decrement(labels, value, timestamp) ?? null;
  }

  /** Gives a counter, a gauge or an info metric a value. */
  set(
    name: string,
    value: number | string | boolean | null,
    labels?: Labels | null,
    timestamp?: number,
  ): Series | null {
    return this.find(name, "set")?.set(value, labels, timestamp) ?? null;
  }

  /** Records a value in a histogram. */
  observe(
    name: string,
    value: number,
    labels?: Labels | null,
    timestamp?: number,
  ): HistogramSeries | null {
    return this.find(name, "observe")?.observe(value, labels, timestamp) ?? null;
  }

  /** Gives one series its first value again. */
  reset(name: string, labels?: Labels | null, timestamp?: number): void {
    this.find(name, "reset")?.reset(labels, timestamp);
  }

  /** Gives every series of a metric its first value again. */
  resetAll(name: string, timestamp?: number): void {
    this.find(name, "resetAll")?.resetAll(timestamp);
  }

  /**
   * Starts a stopwatch. The returned function gives the milliseconds since then, and records them
   * in the histogram or gauge `name`, if there is one.
   */
  timer(name?: string | null, labels?: Labels | null, timestamp?: number): () => number {
    const isHistogram = name ? this.store.get(name)?.type === "histogram" : false;
    const metric = name ? this.find(name, isHistogram ? "observe" : "set") : undefined;
    const start = performance.now();
    return () => {
      const duration = performance.now() - start;
      if (isHistogram) metric?.observe(duration, labels, timestamp);
      else if (metric?.type === "gauge") metric.set(duration, labels, timestamp);
      return duration;
    };
  }

  /** Passes a change on to the reporters. One that throws does not fail the measured work. */
  changed(metric: Metric, value?: unknown, labels?: Labels | null, timestamp?: number): void {
    this.dirty = true;
    if (this.reporter === undefined) return;
    for (const reporter of this.reporter) {
      try {
        reporter.metricChanged(metric, value, labels, timestamp);
      } catch (error) {
        this.warner.warn(`${reporter.constructor.name} failed on '${metric.name}'.`, error);
      }
    }
  }

  /** The metrics as plain data. */
  list(options?: MetricListOptions | null): MetricSnapshot[] {
    const types = options?.types == null ? undefined : toList(options.types);
    return [...this.store.values()]
      .filter(({ name, type }) => passes(name, options ?? {}) && (types?.includes(type) ?? true))
      .map((metric) => metric.toObject());
  }

  /** A unit's name for several of it. */
  pluralizeUnit(unit: string): string {
    return unit === "GHz" ? unit : `${unit}s`;
  }

  private find(name: string, operation: keyof Operations): Operations | undefined {
    if (!this.opts.enabled) return undefined;
    const metric = this.store.get(name) as Operations | undefined;
    if (metric === undefined) {
      throw new Error(`There is no metric '${name}'. Add it first, with metrics.register().`);
    }
    if (typeof metric[operation] !== "function") {
      throw new Error(`The metric '${name}' is of type ${metric.type}, which cannot ${operation}.`);
    }
    return metric;
  }
}

lacks(MetricRegistry, "metrics", {
  values: "collectTimer",
  instead: "Set 'collectProcessMetrics' or 'collectInterval'.",
});
