import { escapeText } from "../../../logging/log-text";
import { painter } from "../../telemetry/paint";
import type { Labels, SeriesSnapshot } from "../contracts";
import { type PeriodicOptions, PeriodicReporter } from "./periodic";
import type { ReporterOptions } from "./reporter";

interface Options extends PeriodicOptions {
  /** Takes each line. Default: the broker's logger, at the level `info`. */
  logger: ((...args: unknown[]) => void) | null;
  /** Default true. */
  colors: boolean;
  /** Whether to leave out metrics that have not changed. Default true. */
  onlyChanges: boolean;
}

const rounded = ([name, value]: [string, number | null | undefined]): string =>
  `${name}: ${value?.toFixed(2) ?? "-"}`;

function describe(series: SeriesSnapshot): string {
  const { value, count, buckets = {}, quantiles, rate } = series;
  const parts = [count === undefined ? String(value) || "<empty string>" : `Count: ${count}`];
  parts.push(...Object.entries(buckets).map(([bound, total]) => `${bound}: ${total}`));
  if (quantiles) {
    const { min: Min, mean: Mean, variance: Var, stdDev: StdDev, max: Max } = series;
    parts.push(...Object.entries({ Min, Mean, Var, StdDev, Max }).map(rounded));
    parts.push(...Object.entries(quantiles).map(rounded));
  }
  if (rate !== undefined) parts.push(rounded(["Rate", rate]));
  return escapeText(parts.join(" | "));
}

/** Prints the metrics. */
export class ConsoleReporter extends PeriodicReporter<Options> {
  private readonly paint = painter(this.opts.colors);

  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, { interval: 5, logger: null, colors: true, onlyChanges: true });
  }

  /** Prints one report now. */
  print(): void {
    const { paint } = this;
    const metrics = this.take(this.opts.onlyChanges);
    if (metrics.length === 0) return;
    const rule = (word: string, width: number): string =>
      paint(
        "gray",
        `${"-".repeat(width)} [ METRICS ${word} (${metrics.length}) ] ${"-".repeat(width)}`,
      );
    this.log(rule("START", 19));
    for (const { name, type, unit, values } of metrics) {
      this.log(`${paint("bold.cyan", this.formatMetricName(name))} ${paint("gray", `(${type})`)}`);
      const units = unit ? paint("gray", this.registry.pluralizeUnit(unit)) : "";
      for (const series of values) {
        const value = paint("bold.green", describe(series));
        this.log(`  ${this.labelsToStr(series.labels)}: ${value} ${units}`);
      }
      this.log("");
    }
    this.log(rule("END", 20));
  }

  /** The labels of a series, as they are printed. */
  labelsToStr(labels: Labels): string {
    const pairs = Object.entries(labels).map(
      ([name, value]) =>
        `${this.formatLabelName(name)}: ${this.paint("magenta", escapeText(String(value)))}`,
    );
    return `{${pairs.join(", ")}}`;
  }

  /** Writes one line. */
  log(...args: unknown[]): void {
    if (typeof this.opts.logger === "function") this.opts.logger(...args);
    else this.logger.info(...args);
  }

  protected report(): void {
    this.print();
  }
}
