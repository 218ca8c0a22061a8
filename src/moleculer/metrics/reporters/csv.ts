import fs from "node:fs";
import path from "node:path";
import { BrokerOptionsError } from "../../common/errors";
import type { Labels, Metric, MetricSnapshot, MetricSource, SeriesSnapshot } from "../contracts";
import { type PeriodicOptions, PeriodicReporter } from "./periodic";
import type { ReporterOptions } from "./reporter";

type Cell = string | number | boolean | null | undefined;

interface Options extends PeriodicOptions {
  /** Default `./reports/metrics`. */
  folder: string;
  /** Default `,`. */
  delimiter: string;
  /** Default `\n`. */
  rowDelimiter: string;
  /** A file for each metric, which is the default, or for each set of labels. */
  mode: "metric" | "label";
  /** The types of metric to write. Default: all. */
  types: string | string[] | null;
  /** Gives the path of the file for a series. */
  filenameFormatter:
    ((name: string, metric: MetricSnapshot, series: SeriesSnapshot) => string) | null;
  /** May change a row, and the headers, before they are written. */
  rowFormatter:
    | ((row: Cell[], headers: string[], metric: MetricSnapshot, series: SeriesSnapshot) => void)
    | null;
}

function valueColumns(series: SeriesSnapshot): [string, Cell][] {
  const { value, count, sum, buckets, quantiles } = series;
  if (count === undefined) return [["Value", String(value)]];
  const prefixed = (prefix: string, cells: Record<string, Cell> = {}): [string, Cell][] =>
    Object.entries(cells).map(([key, cell]) => [prefix + key, cell]);
  const { min: Min, mean: Mean, variance: Var, stdDev: StdDev, max: Max } = series;
  return [
    ...prefixed("", { Count: count, Sum: sum }),
    ...prefixed("Bucket_", buckets),
    ...prefixed("", quantiles && { Min, Mean, Var, StdDev, Max }),
    ...prefixed("Quantile_", quantiles),
  ];
}

/** Appends a row to a CSV file for each series that has changed. */
export class CSVReporter extends PeriodicReporter<Options> {
  declare folder: string;

  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, {
      folder: "./reports/metrics",
      delimiter: ",",
      rowDelimiter: "\n",
      mode: "metric",
      types: null,
      interval: 5,
      filenameFormatter: null,
      rowFormatter: null,
    });
    if (!["metric", "label"].includes(this.opts.mode) && !this.opts.filenameFormatter) {
      throw new BrokerOptionsError(
        `The CSV reporter's mode must be "metric" or "label", not "${this.opts.mode}".`,
      );
    }
  }

  override init(registry: MetricSource): void {
    this.folder = path.resolve(this.opts.folder);
    fs.mkdirSync(this.folder, { recursive: true });
    super.init(registry);
  }

  override async stop(): Promise<void> {
    await super.stop();
    this.flush();
  }

  override metricChanged(metric: Metric, value?: unknown, labels?: Labels | null): void {
    if (!this.matchMetricName(metric.name)) return;
    const isWhole = value == null && labels == null;
    this.lastChanges.add(isWhole ? metric.name : `${metric.name}|${metric.hashingLabels(labels)}`);
  }

  /** Writes the changes now. */
  flush(): void {
    const changes = this.lastChanges;
    this.lastChanges = new Set();
    for (const metric of this.registry.list(this.opts)) {
      for (const series of metric.values) {
        if (!changes.has(metric.name) && !changes.has(`${metric.name}|${series.key}`)) continue;
        if (series.count === undefined && series.value == null) continue;
        const columns: [string, Cell][] = [
          ["Timestamp", series.timestamp],
          ["Metric", this.formatMetricName(metric.name)],
          ...metric.labelNames.map((name): [string, Cell] => [
            `Label ${name}`,
            String((series.labels[name] as Cell) ?? ""),
          ]),
          ...valueColumns(series),
        ];
        const headers = columns.map(([header]) => header);
        const row = columns.map(([, cell]) => cell);
        this.opts.rowFormatter?.call(this, row, headers, metric, series);
        this.writeRow(this.getFilename(metric, series), headers, row);
      }
    }
  }

  /** The path of the file for a series. */
  getFilename(metric: MetricSnapshot, series: SeriesSnapshot): string {
    const { filenameFormatter, mode } = this.opts;
    const name = this.formatMetricName(metric.name);
    if (filenameFormatter) return filenameFormatter.call(this, name, metric, series);
    if (mode === "metric") return path.join(this.folder, `${name}.csv`);
    const labels = this.labelsToStr(series.labels);
    return path.join(this.folder, name, `${name}${labels && `--${labels}`}.csv`);
  }

  /** The labels of a series, as part of a file's name. */
  labelsToStr(labels?: Labels | null): string {
    return Object.entries(labels ?? {})
      .map(([name, value]) => `${this.formatLabelName(name)}=${String(value)}`)
      .join("--")
      .replace(/\s/g, "_")
      .replace(/[\p{Cc}"$%&()*+,/:;<>?@\\|]/gu, "");
  }

  /** Appends a row, after the headers if the file is new. */
  writeRow(file: string, headers: string[], row: Cell[]): void {
    try {
      const isNew = !fs.existsSync(file);
      if (isNew) fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.appendFileSync(file, (isNew ? this.line(headers) : "") + this.line(row));
    } catch (error) {
      this.logger.error(`Could not write metrics to '${file}'.`, error);
    }
  }

  protected report(): void {
    this.flush();
  }

  private line(cells: Cell[]): string {
    const { delimiter, rowDelimiter } = this.opts;
    const marks = [delimiter, rowDelimiter, '"', "\r", "\n"];
    const quoted = cells
      .map((cell) => String(cell ?? ""))
      .map((text) =>
        marks.some((mark) => text.includes(mark)) ? `"${text.replaceAll('"', '""')}"` : text,
      );
    return quoted.join(delimiter) + rowDelimiter;
  }
}
