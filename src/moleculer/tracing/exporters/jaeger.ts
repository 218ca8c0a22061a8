import { atMost } from "../../../core/at-most";
import { lacks } from "../../common/absent";
import { BrokerOptionsError } from "../../common/errors";
import type { Fields } from "../../common/loose";
import { loadPeer } from "../../telemetry/load-peer";
import { checkURL, type Given } from "../../telemetry/options";
import { toPlainData } from "../../telemetry/plain-data";
import type { Span } from "../span";
import { BaseTraceExporter, type ExporterOptions, type ExporterOwner } from "./exporter";
import { hexID } from "./ids";

interface Options {
  /** A collector's HTTP address, such as `http://jaeger:14268/api/traces`. Default: use UDP. */
  endpoint: string | null;
  /** The agent's host. Default `127.0.0.1`. */
  host: string;
  /** The agent's UDP port. Default 6832. */
  port: number;
  /** One of `jaeger-client`'s samplers, by type or ready made. Default: keep every trace. */
  sampler: { type: string; options: Fields };
  /** Further options for `jaeger-client`'s tracers. */
  tracerOptions: Fields;
  /** Whether trace IDs have 64 bits, and not 128. Default true. */
  legacyMode: boolean;
}

interface JaegerSpan {
  context(): { traceId: Buffer; spanId: Buffer };
  log(fields: object, time: number): void;
  finish(time: number | null): void;
}

interface JaegerTracer {
  startSpan(name: string, options: object): JaegerSpan;
  close(done: () => void): void;
}

/** The file of each sampler in `jaeger-client`, and its constructor's arguments. */
const SAMPLERS: Record<string, [file: string, args: (o: Fields, service: string) => unknown[]]> = {
  Const: ["const", (o) => [Boolean(o.decision ?? true)]],
  Probabilistic: ["probabilistic", (o) => [o.samplingRate as unknown]],
  RateLimiting: ["rate_limiting", (o) => [o.maxTracesPerSecond, o.initBalance] as unknown[]],
  GuaranteedThroughput: [
    "guaranteed_throughput",
    (o) => [o.lowerBound, o.samplingRate] as unknown[],
  ],
  RemoteControlled: ["remote", (o, service) => [service, o]],
};

type Constructor<T> = new (...args: unknown[]) => T;

const classes = new Map<string, Constructor<unknown>>();

/** One of `jaeger-client`'s classes. Its index leaves out the senders and some samplers. */
function jaegerClass<T = object>(file: string): Constructor<T> {
  if (!classes.has(file)) {
    const path = `jaeger-client/dist/src/${file}`;
    const loaded = loadPeer<{ default: Constructor<T> }>(
      "jaeger-client",
      "The Jaeger exporter",
      path,
    );
    classes.set(file, loaded.default);
  }
  return classes.get(file) as Constructor<T>;
}

/** Sends spans to Jaeger through the package `jaeger-client`, over UDP or HTTP. */
export class JaegerTraceExporter extends BaseTraceExporter<Options> {
  /** A tracer for each service, since Jaeger names the service once for a whole batch. */
  tracers: Record<string, JaegerTracer> = Object.create(null) as Record<string, never>;
  declare defaultTags: Fields | null;
  private stopped = false;

  constructor(options?: Given<Options> & ExporterOptions) {
    super(options, {
      endpoint: null,
      host: "127.0.0.1",
      port: 6832,
      sampler: { type: "Const", options: {} },
      tracerOptions: {},
      legacyMode: true,
    });
    const { endpoint, sampler } = this.opts;
    if (endpoint) checkURL("The Jaeger exporter's endpoint", endpoint);
    if (!("isSampled" in sampler) && !Object.hasOwn(SAMPLERS, sampler.type)) {
      const choices = Object.keys(SAMPLERS).join(", ");
      throw new BrokerOptionsError(`The Jaeger exporter's sampler.type is one of ${choices}.`);
    }
  }

  override init(tracer: ExporterOwner): void {
    super.init(tracer);
    jaegerClass("tracer");
    this.defaultTags = this.flattenTags(this.resolveDefaultTags());
  }

  override async stop(): Promise<void> {
    if (this.stopped) return;
    this.stopped = true;
    const closing = Object.values(this.tracers).map(
      (tracer) => new Promise<void>((resolve) => tracer.close(resolve)),
    );
    await atMost(2000, Promise.all(closing));
  }

  override spanFinished(span: Span): void {
    if (!this.stopped) this.generateJaegerSpan(span);
  }

  /** Hands one finished span to `jaeger-client`. */
  generateJaegerSpan(span: Span): JaegerSpan {
    const service = span.service?.fullName ?? "no-service";
    const traceID = this.convertTraceID(span.traceID);
    const SpanContext = jaegerClass("span_context");
    const SAMPLED = 1;
    const copy = this.getTracer(service).startSpan(span.name, {
      startTime: span.startTime,
      childOf: span.parentID
        ? new SpanContext(
            traceID,
            this.convertSpanID(span.parentID),
            null,
            null,
            null,
            null,
            SAMPLED,
          )
        : undefined,
      tags: {
        ...this.defaultTags,
        ...this.tagsOf(span, false),
        ...(span.error ? { error: true } : undefined),
        "span.type": span.type,
        "span.kind": "server",
        service,
      },
    });
    Object.assign(copy.context(), { traceId: traceID, spanId: this.convertSpanID(span.id) });
    for (const { name, fields, time } of span.logs) {
      copy.log({ event: name, payload: toPlainData(fields) }, time);
    }
    copy.finish(span.finishTime);
    return copy;
  }

  /** The `jaeger-client` tracer of a service. */
  getTracer(service: string): JaegerTracer {
    const Tracer = jaegerClass<JaegerTracer>("tracer");
    return (this.tracers[service] ??= new Tracer(
      service,
      this.getReporter(),
      this.getSampler(service),
      {
        logger: this.logger,
        ...this.opts.tracerOptions,
      },
    ));
  }

  /** A new `jaeger-client` reporter. */
  getReporter(): object {
    const { endpoint, host, port } = this.opts;
    const { logger } = this;
    const Sender = jaegerClass(endpoint ? "reporters/http_sender" : "reporters/udp_sender");
    const sender = new Sender(
      endpoint ? { endpoint, logger } : { host, port: Number(port), logger },
    );
    return new (jaegerClass("reporters/remote_reporter"))(sender, { logger });
  }

  /** The `jaeger-client` sampler for a service. */
  getSampler(service: string): object {
    const { sampler } = this.opts;
    if ("isSampled" in sampler) return sampler;
    const [file, args] = SAMPLERS[sampler.type]!;
    return new (jaegerClass(`samplers/${file}_sampler`))(...args(sampler.options, service));
  }

  /** A span's ID as 8 bytes. */
  convertSpanID(id: string): Buffer {
    return Buffer.from(hexID(id), "hex");
  }

  /** A trace's ID as 8 bytes, or as 16 without `legacyMode`. */
  convertTraceID(id: string): Buffer {
    return Buffer.from(hexID(id, this.opts.legacyMode ? 16 : 32), "hex");
  }
}

lacks(JaegerTraceExporter, "exporter", {
  methods: "addTags addLogs convertID",
  instead: "Override 'spanStarted' or 'spanFinished', or extend TracerExporters.Base.",
});
