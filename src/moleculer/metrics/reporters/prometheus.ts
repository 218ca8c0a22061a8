import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { gzip } from "node:zlib";
import { messageOf } from "../../../core/errors";
import { BrokerOptionsError } from "../../common/errors";
import type { Labels, Metric, MetricSource, SeriesSnapshot } from "../contracts";
import { BaseReporter, type DefaultLabels, nodeLabels, type ReporterOptions } from "./reporter";

interface Options {
  /** The address to listen on. Default `0.0.0.0`. */
  host: string | null;
  /** Default 3030; 0 for any free port. */
  port: number;
  /** Default `/metrics`. */
  path: string;
  /** Default: `namespace` and `nodeID`. */
  defaultLabels: DefaultLabels;
}

type Sample = [suffix: string, value: SeriesSnapshot["value"], labels?: Labels];

const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** The types that can be served, with Prometheus's name for each. */
const TYPES = new Map([
  ["counter", "counter"],
  ["gauge", "gauge"],
  ["info", "gauge"],
  ["histogram", "histogram"],
]);

function samplesOf(type: string, series: SeriesSnapshot): Sample[] {
  const { value, count, sum, buckets, quantiles, rate } = series;
  if (type === "info") return [["", 1, { value }]];
  const samples: Sample[] = type === "histogram" ? [] : [["", value]];
  for (const [le, total] of Object.entries(buckets ? { ...buckets, "+Inf": count } : {})) {
    samples.push(["_bucket", total, { le }]);
  }
  for (const [quantile, at] of Object.entries(quantiles ?? {}))
    samples.push(["", at, { quantile }]);
  if (type === "histogram") samples.push(["_sum", sum], ["_count", count]);
  if (quantiles) {
    for (const name of ["min", "mean", "variance", "stdDev", "max"] as const) {
      samples.push([`_${name.toLowerCase()}`, series[name]]);
    }
  }
  if (rate) samples.push(["_rate", rate]);
  return samples;
}

// One sample that Prometheus cannot read would cost the whole scrape.
const numeral = (value: unknown): string =>
  String(Number(value ?? NaN)).replace(/^(-?)Infinity$/, (_, sign: string) => `${sign || "+"}Inf`);

const escapeLine = (text: string): string => text.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");

/** Serves the metrics over HTTP, in Prometheus's text format. */
export class PrometheusReporter extends BaseReporter<Options> {
  declare server: http.Server;
  declare defaultLabels: Labels;
  private ready: Promise<void> | undefined;

  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, { host: null, port: 3030, path: "/metrics", defaultLabels: nodeLabels });
  }

  override init(registry: MetricSource): void {
    super.init(registry);
    this.defaultLabels = this.resolveLabels(this.opts.defaultLabels);
    this.server = http.createServer((request, response) => this.handler(request, response));
    this.ready = this.listen();
    this.ready.catch((error) => this.logger.error(messageOf(error)));
  }

  override async whenReady(): Promise<void> {
    await this.ready;
  }

  override async stop(): Promise<void> {
    await this.ready?.catch(() => undefined);
    if (!this.server?.listening) return;
    const closed = once(this.server.close(), "close");
    this.server.closeAllConnections();
    await closed;
  }

  /** Answers one HTTP request. */
  handler(request: http.IncomingMessage, response: http.ServerResponse): void {
    if (request.url?.split("?")[0] !== this.opts.path) return void response.writeHead(404).end();
    let text: string;
    try {
      text = this.generatePrometheusResponse();
    } catch (error) {
      this.logger.error("Could not write the metrics for Prometheus.", error);
      return void response.writeHead(500).end();
    }
    response.setHeader("Content-Type", CONTENT_TYPE);
    if (!request.headers["accept-encoding"]?.includes("gzip")) return void response.end(text);
    gzip(text, (error, packed) => {
      if (error) response.end(text);
      else response.setHeader("Content-Encoding", "gzip").end(packed);
    });
  }

  /** The text of one scrape. */
  generatePrometheusResponse(): string {
    return [...this.registry.store.values()]
      .filter(({ name }) => this.matchMetricName(name) && !name.startsWith("os.datetime"))
      .flatMap((metric) => this.linesOf(metric))
      .join("\n");
  }

  /** The braces after a sample's name, with the default labels first. */
  labelsToStr(labels?: Labels | null, extra?: Labels): string {
    const pairs = Object.entries({ ...this.defaultLabels, ...labels, ...extra }).map(
      ([name, value]) =>
        `${this.formatLabelName(name).replace(/\W/g, "_")}="${this.escapeLabelValue(value)}"`,
    );
    return pairs.length === 0 ? "" : `{${pairs.join(",")}}`;
  }

  /** A label's value, safe between quotes. */
  escapeLabelValue(value: unknown): string {
    return escapeLine(String(value)).replaceAll('"', '\\"');
  }

  private linesOf(metric: Metric): string[] {
    const type = TYPES.get(metric.type);
    const all = type === undefined ? [] : metric.snapshot();
    if (all.length === 0) return [];
    const name = this.formatMetricName(metric.name).replace(/[^\w:]/g, "_");
    const help = metric.description || metric.name + (metric.unit ? ` (${metric.unit})` : "");
    const samples = all.flatMap((series) =>
      samplesOf(metric.type, series).map(
        ([suffix, value, extra]) =>
          `${name}${suffix}${this.labelsToStr(series.labels, extra)} ${numeral(value)}`,
      ),
    );
    return [`# HELP ${name} ${escapeLine(help)}`, `# TYPE ${name} ${type}`, ...samples, ""];
  }

  private async listen(): Promise<void> {
    const { host, port, path } = this.opts;
    try {
      await once(this.server.listen(Number(port), host || "0.0.0.0"), "listening");
    } catch (error) {
      throw new BrokerOptionsError(
        `The Prometheus reporter cannot listen on port ${port}: ${messageOf(error)}. ` +
          "Give each broker on a machine its own 'port'.",
      );
    }
    this.server.on("error", (error) => this.logger.error("The Prometheus server failed.", error));
    const bound = this.server.address() as AddressInfo;
    this.logger.info(`Prometheus can scrape http://${bound.address}:${bound.port}${path}.`);
  }
}
