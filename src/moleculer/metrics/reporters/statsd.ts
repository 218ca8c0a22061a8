import dgram from "node:dgram";
import { isIPv6 } from "node:net";
import { atMost } from "../../../core/at-most";
import { toList } from "../../../core/records";
import { lacks } from "../../common/absent";
import { sparingly, type Warner } from "../../telemetry/schedule";
import type { Labels, Metric, MetricSnapshot, MetricSource, SeriesSnapshot } from "../contracts";
import { BaseReporter, type ReporterOptions } from "./reporter";

interface Options {
  /** Default `localhost`. */
  host: string;
  /** Default 8125. */
  port: number;
  /** The types of metric to send. Default: all. */
  types: string | string[] | null;
  /** Bytes in a datagram. Default 1300. */
  maxPayloadSize: number;
}

type Reading = Pick<SeriesSnapshot, "labels" | "value">;

/** Datagrams that may wait for the network, or for the server's name to resolve. */
const MAX_UNSENT = 10_000;
/** The most that UDP carries, with room to spare. */
const MAX_DATAGRAM = 65_000;

/** Sends each change to a StatsD server, with labels as DogStatsD tags. */
export class StatsDReporter extends BaseReporter<Options> {
  /** Tags for every line. */
  defaultLabels: Labels | undefined;

  private socket: dgram.Socket | undefined;
  private payload = "";
  private payloadBytes = 0;
  private pending: NodeJS.Immediate | undefined;
  private readonly unsent = new Set<Promise<void>>();
  /** What each counter stood at when it was last sent. StatsD adds up what it is given. */
  private readonly counted = new WeakMap<Labels, number>();
  declare private warner: Warner;

  constructor(options?: Partial<Options> & ReporterOptions) {
    super(options, { host: "localhost", port: 8125, types: null, maxPayloadSize: 1300 });
  }

  override init(registry: MetricSource): void {
    super.init(registry);
    this.warner = sparingly(this.logger);
    this.socket = dgram.createSocket(isIPv6(this.opts.host) ? "udp6" : "udp4").unref();
    this.socket.on("error", (error) => this.warn(error));
    this.flush();
  }

  override async stop(): Promise<void> {
    this.sendPayload();
    const { socket } = this;
    this.socket = undefined;
    if (socket === undefined) return;
    await atMost(2000, Promise.all(this.unsent));
    socket.close();
  }

  override metricChanged(metric: Metric, value?: unknown, labels?: Labels | null): void {
    const { types } = this.opts;
    if (this.socket === undefined || !this.matchMetricName(metric.name)) return;
    if (types && !toList(types).includes(metric.type)) return;
    // With neither a value nor labels, the whole metric was reset.
    const changed = value == null && labels == null ? metric.snapshot() : [metric.get(labels)];
    for (const series of changed) {
      if (series) this.enqueue(this.generateStatDLine(metric, series, value));
    }
  }

  /** Sends the present value of every series. */
  flush(): void {
    for (const line of this.generateStatsDSeries()) this.enqueue(line);
    this.sendPayload();
  }

  /** A line for every series that has something to say. */
  generateStatsDSeries(): string[] {
    return this.registry
      .list(this.opts)
      .flatMap((metric) => metric.values.flatMap((at) => this.generateStatDLine(metric, at) ?? []));
  }

  /** The line for one series. `observed` is a histogram's new value. */
  generateStatDLine(
    metric: Omit<MetricSnapshot, "values">,
    { labels, value }: Reading,
    observed?: unknown,
  ): string | undefined {
    const name = this.formatMetricName(metric.name).replace(/[\s:|@]/g, "_");
    const tags = this.labelsToTags(labels);
    const line = (text: unknown, type: string): string =>
      `${name}:${String(text)}|${type}${tags && `|#${tags}`}`;
    switch (metric.type) {
      case "counter": {
        const growth = Number(value) - (this.counted.get(labels) ?? 0);
        this.counted.set(labels, Number(value));
        return growth > 0 ? line(growth, "c") : undefined;
      }
      case "gauge":
        // A sign means "change by", so a negative value has to start from zero.
        return Number(value) < 0 ? `${line(0, "g")}\n${line(value, "g")}` : line(value, "g");
      case "info":
        return line(typeof value === "number" ? value : `"${this.escapeLabelValue(value)}"`, "s");
      case "histogram":
        return observed == null ? undefined : line(observed, "ms");
      default:
        return undefined;
    }
  }

  /** Labels as `name:value` pairs between commas. */
  labelsToTags(labels?: Labels | null): string {
    return Object.entries({ ...this.defaultLabels, ...labels })
      .map(([name, value]) => `${this.formatLabelName(name)}:${this.escapeLabelValue(value)}`)
      .join(",");
  }

  /** A value without the characters that end a tag, a field or a line. */
  escapeLabelValue(value: unknown): string {
    return String(value)
      .replace(/["\\]/g, "\\$&")
      .replace(/[,|\r\n]/g, "_");
  }

  /** Sends one datagram. */
  send(datagram: Buffer): void {
    const { socket, opts } = this;
    if (socket === undefined) return;
    if (this.unsent.size >= MAX_UNSENT) return this.warn(new Error("too many datagrams wait"));
    const sent: Promise<void> = new Promise<void>((resolve, reject) => {
      socket.send(datagram, Number(opts.port), opts.host, (error) =>
        error ? reject(error) : resolve(),
      );
    })
      .catch((error: Error) => this.warn(error))
      .finally(() => this.unsent.delete(sent));
    this.unsent.add(sent);
  }

  /** The lines of one turn of the event loop share datagrams. */
  private enqueue(line: string | undefined): void {
    if (!line) return;
    const bytes = Buffer.byteLength(line) + 1;
    if (this.payloadBytes + bytes > (this.opts.maxPayloadSize || MAX_DATAGRAM)) this.sendPayload();
    this.payload += this.payload === "" ? line : `\n${line}`;
    this.payloadBytes += bytes;
    this.pending ??= setImmediate(() => this.sendPayload());
  }

  private sendPayload(): void {
    const { payload } = this;
    clearImmediate(this.pending);
    this.pending = undefined;
    this.payload = "";
    this.payloadBytes = 0;
    if (payload !== "") this.send(Buffer.from(payload));
  }

  private warn(error: Error): void {
    this.warner.warn(`Could not send metrics to StatsD: ${error.message}. They are dropped.`);
  }
}

lacks(StatsDReporter, "reporter", {
  methods: "sendChunks",
  instead: "Extend MetricReporters.Base.",
});
