import { every } from "../../telemetry/schedule";
import type { Metric, MetricSnapshot, MetricSource } from "../contracts";
import { BaseReporter } from "./reporter";

/** Options of a reporter that works by the clock. */
export interface PeriodicOptions {
  /** Seconds between reports; 0 for no timer. Default 5, and 10 for Datadog. */
  interval: number;
}

/** A reporter that reports at an interval. */
export abstract class PeriodicReporter<O extends PeriodicOptions> extends BaseReporter<O> {
  timer: NodeJS.Timeout | undefined;
  /** What has changed since the last report. */
  lastChanges = new Set<string>();

  override init(registry: MetricSource): void {
    super.init(registry);
    this.timer = every(this.opts.interval * 1000, this.logger, () => this.report());
  }

  override async stop(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  override metricChanged(metric: Metric): void {
    if (this.matchMetricName(metric.name)) this.lastChanges.add(metric.name);
  }

  protected abstract report(): unknown;

  /** The metrics for one report, after which none counts as changed. */
  protected take(onlyChanges: boolean): MetricSnapshot[] {
    const metrics = [...this.registry.store.values()].filter(({ name }) =>
      onlyChanges ? this.lastChanges.has(name) : this.matchMetricName(name),
    );
    this.lastChanges.clear();
    return metrics.map((metric) => metric.toObject());
  }
}
