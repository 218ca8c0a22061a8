import os from "node:os";
import { lacks } from "../../common/absent";
import { BrokerOptionsError } from "../../common/errors";
import { checkURL } from "../../telemetry/options";
import { Uploader } from "../../telemetry/uploader";
import type { Labels, MetricSource, SeriesSnapshot } from "../contracts";
import { type PeriodicOptions, PeriodicReporter } from "./periodic";
import { type DefaultLabels, nodeLabels, type ReporterOptions } from "./reporter";

interface Options extends PeriodicOptions {
  /** The `host` of every series. Default: this machine's name. */
  host: string;
  /** Default `https://api.datadoghq.com/api/`. */
  baseUrl: string;
  /** Default `v1`. */
  apiVersion: string;
  /** Default `/series`. */
  path: string;
  /** Default: the environment variable `DATADOG_API_KEY`. */
  apiKey: string | undefined;
  /** Default: `namespace` and `nodeID`. */
  defaultLabels: DefaultLabels;
}

interface DatadogSeries {
  metric: string;
  type: string;
  points: [seconds: number, value: number][];
  tags: string[];
  host: string;
}

/** Series in one request, which keeps it under Datadog's limit on size. */
const BATCH = 1000;

/** The numbers of a series, each with the end of its name. */
function numbersOf(series: SeriesSnapshot): [string, unknown][] {
  const { value, count, sum, buckets, quantiles, min, mean, variance, stdDev, max } = series;
  if (count === undefined) return [["", value]];
  const named = (prefix: string, values: object = {}): [string, unknown][] =>
    Object.entries(values).map(([key, each]) => [prefix + key, each]);
  return [
    ...named(".bucket_", buckets && { ...buckets, inf: count }),
    ...named(".q", quantiles),
    ...named(".", { sum, count, min, mean, variance, stddev: stdDev, max }),
  ];
}

/** Uploads counters, gauges and histograms to Datadog's HTTP API. */
export class DatadogReporter extends PeriodicReporter<Options> {
  declare defaultLabels: Labels;
  declare private uploader: Uploader;

  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, {
      host: os.hostname(),
      baseUrl: "https://api.datadoghq.com/api/",
      apiVersion: "v1",
      path: "/series",
      apiKey: process.env.DATADOG_API_KEY,
      defaultLabels: nodeLabels,
      interval: 10,
    });
    if (!this.opts.apiKey) {
      throw new BrokerOptionsError("The Datadog reporter needs 'apiKey', or DATADOG_API_KEY.");
    }
    checkURL("The Datadog reporter's baseUrl", this.opts.baseUrl);
  }

  override init(registry: MetricSource): void {
    super.init(registry);
    this.defaultLabels = this.resolveLabels(this.opts.defaultLabels);
    this.uploader = new Uploader("metrics to Datadog", this.logger);
  }

  override async stop(): Promise<void> {
    await super.stop();
    await this.uploader.close();
  }

  /** Uploads the present values. */
  async flush(): Promise<void> {
    const { baseUrl, apiVersion, path, apiKey } = this.opts;
    const all = this.generateDatadogSeries();
    const uploads: Promise<void>[] = [];
    while (all.length > 0) {
      const body = JSON.stringify({ series: all.splice(0, BATCH) });
      uploads.push(
        this.uploader.post(baseUrl + apiVersion + path, { "DD-API-KEY": apiKey! }, body),
      );
    }
    await Promise.all(uploads);
  }

  /** The present values, in the form of Datadog's API. */
  generateDatadogSeries(): DatadogSeries[] {
    const now = this.posixTimestamp(Date.now());
    const metrics = this.take(false).filter(
      ({ name, type }) => type !== "info" && !name.startsWith("os.datetime"),
    );
    return metrics.flatMap(({ name, type, values }) =>
      values.flatMap((series) =>
        numbersOf(series)
          .filter(([, value]) => Number.isFinite(value))
          .map(([suffix, value]): DatadogSeries => ({
            metric: this.formatMetricName(name + suffix),
            type: type === "histogram" ? "rate" : "gauge",
            points: [[now, value as number]],
            tags: this.labelsToTags(series.labels),
            host: this.opts.host,
          })),
      ),
    );
  }

  /** Labels as `name:value` tags, with the default labels first. */
  labelsToTags(labels?: Labels | null): string[] {
    return Object.entries({ ...this.defaultLabels, ...labels }).map(
      ([name, value]) => `${this.formatLabelName(name)}:${String(value)}`,
    );
  }

  /** Milliseconds as whole seconds. */
  posixTimestamp(time: number): number {
    return Math.floor(time / 1000);
  }

  protected report(): unknown {
    return this.flush();
  }
}

lacks(DatadogReporter, "reporter", {
  methods: "escapeLabelValue",
  instead: "Extend MetricReporters.Base.",
});
