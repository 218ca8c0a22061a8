import { Packr } from "msgpackr";
import { lacks } from "../../common/absent";
import { BrokerOptionsError } from "../../common/errors";
import type { Fields } from "../../common/loose";
import { loadPeer } from "../../telemetry/load-peer";
import { checkURL } from "../../telemetry/options";
import type { Span } from "../span";
import type { BatchOptions } from "./batching";
import type { ExporterOptions, ExporterOwner } from "./exporter";
import { hexID } from "./ids";
import { UploadingExporter } from "./uploading";

/** What is used of a `dd-trace` tracer. */
interface DatadogTracer {
  scope(): { active(): { context(): { toTraceId(): string; toSpanId(): string } } | null };
}

const PRIORITIES = { USER_REJECT: -1, AUTO_REJECT: 0, AUTO_KEEP: 1, USER_KEEP: 2 };

interface Options extends BatchOptions {
  /** Default: the environment variable `DD_AGENT_URL`, or else `http://localhost:8126`. */
  agentUrl: string;
  /** Default: the environment variable `DD_ENVIRONMENT` or `DD_ENV`. */
  env: string | null;
  /** Default `"AUTO_KEEP"`. */
  samplingPriority: keyof typeof PRIORITIES;
  /** A started `dd-trace` tracer. A call that has no parent continues its active span. */
  tracer: DatadogTracer | null;
  /** Starts `dd-trace` with these options, and uses it as `tracer`. */
  tracerOptions: Fields | null;
}

// The agent reads plain MessagePack maps, without msgpackr's extensions.
const packer = new Packr({ useRecords: false, variableMapSize: true });

/** An ID as Datadog's unsigned 64-bit number. `dd-trace` gives its own in decimal. */
function toNumber(id: string | null | undefined): bigint {
  if (!id) return 0n;
  return /^\d{1,20}$/.test(id) ? BigInt.asUintN(64, BigInt(id)) : BigInt(`0x${hexID(id)}`);
}

const nanoseconds = (ms: number | null): bigint => BigInt(Math.round(ms! * 1000)) * 1000n;

/** Posts spans to a Datadog agent. */
export class DatadogTraceExporter extends UploadingExporter<Options> {
  protected readonly receiver = "the Datadog agent";
  ddTracer: DatadogTracer | null;

  constructor(options?: Partial<Options> & ExporterOptions) {
    const { DD_AGENT_URL, DD_ENVIRONMENT, DD_ENV } = process.env;
    const given = options?.tracerOptions as { url?: string; env?: string } | undefined;
    super(options, {
      agentUrl: given?.url ?? (DD_AGENT_URL || "http://localhost:8126"),
      env: given?.env ?? (DD_ENVIRONMENT || DD_ENV || null),
      samplingPriority: "AUTO_KEEP",
      tracer: null,
      tracerOptions: null,
      interval: 2,
    });
    this.ddTracer = this.opts.tracer;
    checkURL("The Datadog exporter's agentUrl", this.opts.agentUrl);
    if (!Object.hasOwn(PRIORITIES, this.opts.samplingPriority)) {
      const choices = Object.keys(PRIORITIES).join(", ");
      throw new BrokerOptionsError(`The Datadog exporter's samplingPriority is one of ${choices}.`);
    }
  }

  override init(tracer: ExporterOwner): void {
    const { tracerOptions, agentUrl } = this.opts;
    if (tracerOptions && !this.ddTracer) {
      this.ddTracer = loadPeer<{ init(options: object): DatadogTracer }>(
        "dd-trace",
        "The Datadog exporter's tracerOptions",
      ).init({ url: agentUrl, ...tracerOptions });
    }
    super.init(tracer);
    const scope = this.ddTracer?.scope();
    if (scope === undefined) return;
    tracer.getCurrentTraceID = () => scope.active()?.context().toTraceId() ?? null;
    tracer.getActiveSpanID = () => scope.active()?.context().toSpanId() ?? null;
  }

  /** The waiting spans, in a list for each trace. */
  generateTracingData(): Fields[][] {
    const traces = new Map<string, Fields[]>();
    for (const span of this.queue) {
      if (!traces.has(span.traceID)) traces.set(span.traceID, []);
      traces.get(span.traceID)!.push(this.makePayload(span));
    }
    return [...traces.values()];
  }

  /** One span in the form of the agent's API. */
  makePayload(span: Span): Fields {
    const { env, samplingPriority } = this.opts;
    const meta: Fields = {
      "span.kind": "server",
      ...(env && { env }),
      ...this.defaultTags,
      ...this.tagsOf(span, true),
    };
    if (span.logs.length > 0) {
      const events = span.logs.map(({ name, time, fields }) => ({
        name,
        time_unix_nano: Math.round(time * 1e6),
        attributes: this.flattenTags(fields),
      }));
      meta.events = JSON.stringify(events);
    }
    return {
      trace_id: toNumber(span.traceID),
      span_id: toNumber(span.id),
      parent_id: toNumber(span.parentID),
      name: span.name,
      resource: (meta["action.name"] as string | undefined) ?? span.name,
      service: span.service?.fullName ?? (process.env.DD_SERVICE || "moleculer"),
      type: span.type,
      start: nanoseconds(span.startTime),
      duration: nanoseconds(span.duration),
      error: span.error ? 1 : 0,
      meta,
      metrics: { _sampling_priority_v1: PRIORITIES[samplingPriority] },
    };
  }

  protected deliver(traces: unknown[]): Promise<void> {
    const headers = {
      "Content-Type": "application/msgpack",
      "Datadog-Meta-Lang": "nodejs",
      "X-Datadog-Trace-Count": String(traces.length),
    };
    const url = `${this.opts.agentUrl.replace(/\/$/, "")}/v0.4/traces`;
    return this.uploader.post(url, headers, Buffer.from(packer.pack(traces)));
  }
}

lacks(DatadogTraceExporter, "exporter", {
  methods: "addTags addLogs convertID",
  values: "ddScope",
  instead: "Override 'spanStarted' or 'spanFinished', or extend TracerExporters.Base.",
});
