import type { Fields } from "../../common/loose";
import { checkURL, type Given } from "../../telemetry/options";
import type { Span } from "../span";
import type { BatchOptions } from "./batching";
import type { ExporterOptions } from "./exporter";
import { hexID } from "./ids";
import { UploadingExporter } from "./uploading";

interface FormatOptions extends BatchOptions {
  /** The collector's address. The default is in the description of each exporter. */
  baseURL: string;
  /** Zipkin's flags on every span. Default: both false. */
  payloadOptions: { debug: boolean; shared: boolean };
}

const FORMAT_DEFAULTS = { interval: 5, payloadOptions: { debug: false, shared: false } };

/** An exporter that writes spans in version 2 of Zipkin's JSON format. */
export abstract class ZipkinFormatExporter<O extends FormatOptions> extends UploadingExporter<O> {
  generateTracingData(): Fields[] {
    return this.queue.map((span) => this.makePayload(span));
  }

  /** One span in Zipkin's form. */
  makePayload(span: Span): Fields {
    const serviceName = span.service?.fullName ?? null;
    const failure = {
      value: "error",
      endpoint: { serviceName, ipv4: "", port: 0 },
      timestamp: this.convertTime(span.finishTime),
    };
    return {
      name: span.name,
      kind: "SERVER",
      traceId: this.convertID(span.traceID),
      id: this.convertID(span.id),
      parentId: this.convertID(span.parentID),
      localEndpoint: { serviceName },
      remoteEndpoint: { serviceName },
      annotations: span.error ? [failure] : [],
      timestamp: this.convertTime(span.startTime),
      duration: this.convertTime(span.duration),
      tags: {
        ...(serviceName !== null && { service: serviceName }),
        "span.type": span.type,
        ...(span.error ? { error: (span.error as Error).message ?? "Unknown error" } : undefined),
        ...this.defaultTags,
        ...this.tagsOf(span, true),
      },
      ...this.opts.payloadOptions,
    };
  }

  /** An ID as 16 hexadecimal digits. */
  convertID(id: string | null | undefined): string | null {
    return id ? hexID(id) : null;
  }

  /** Milliseconds as whole microseconds. */
  convertTime(ms: number | null): number | null {
    return ms === null ? null : Math.round(ms * 1000);
  }
}

interface ZipkinOptions extends FormatOptions {
  /** Default `/api/v2/spans`. */
  path: string;
  /** Further headers of each request. */
  headers: Record<string, string>;
}

/** Posts spans to Zipkin: by default at `ZIPKIN_URL`, or else at `http://localhost:9411`. */
export class ZipkinTraceExporter extends ZipkinFormatExporter<ZipkinOptions> {
  protected readonly receiver = "Zipkin";

  constructor(options?: Given<ZipkinOptions> & ExporterOptions) {
    const baseURL = process.env.ZIPKIN_URL || "http://localhost:9411";
    super(options, { ...FORMAT_DEFAULTS, baseURL, path: "/api/v2/spans", headers: {} });
    checkURL("The Zipkin exporter's baseURL", this.opts.baseURL);
  }

  protected deliver(data: unknown[]): Promise<void> {
    const { baseURL, path, headers } = this.opts;
    return this.uploader.post(baseURL + path, headers, JSON.stringify(data));
  }
}

interface NewRelicOptions extends FormatOptions {
  /** The account's key. */
  insertKey: string;
}

/** Posts spans to New Relic: by default at `NEW_RELIC_TRACE_API_URL`, or else at its US address. */
export class NewRelicTraceExporter extends ZipkinFormatExporter<NewRelicOptions> {
  protected readonly receiver = "New Relic";

  constructor(options?: Given<NewRelicOptions> & ExporterOptions) {
    const baseURL = process.env.NEW_RELIC_TRACE_API_URL || "https://trace-api.newrelic.com";
    super(options, { ...FORMAT_DEFAULTS, baseURL, insertKey: "" });
    checkURL("The NewRelic exporter's baseURL", this.opts.baseURL);
  }

  override makePayload(span: Span): Fields {
    const payload = super.makePayload(span);
    const annotations = [
      { timestamp: this.convertTime(span.startTime), value: "sr" },
      { timestamp: this.convertTime(span.finishTime), value: "ss" },
      ...(payload.annotations as object[]),
    ];
    return { ...payload, kind: "CONSUMER", annotations };
  }

  protected deliver(data: unknown[]): Promise<void> {
    const { baseURL, insertKey } = this.opts;
    const headers = { "Api-Key": insertKey, "Data-Format": "zipkin", "Data-Format-Version": "2" };
    return this.uploader.post(`${baseURL}/trace/v1`, headers, JSON.stringify(data));
  }
}
