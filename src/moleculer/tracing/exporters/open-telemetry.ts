import * as otel from "@opentelemetry/api";
import { SpanSource } from "../../../observability/span-source";
import { toHexID, type TraceParent } from "../../../observability/trace-headers";
import type { TraceSpan } from "../../../observability/trace-span";
import type { Fields } from "../../common/loose";
import type { Span } from "../span";
import { BaseTraceExporter, type ExporterOwner } from "./exporter";

const ROLES = { action: "SERVER", event: "CONSUMER" } as const;

function activeSpan(): otel.SpanContext | undefined {
  const span = otel.trace.getActiveSpan()?.spanContext();
  return span && otel.isSpanContextValid(span) ? span : undefined;
}

/** What a span continues. A request ID that the program chose names a trace, even with no parent. */
function parentOf({ id, traceID, parentID }: Span): TraceParent | undefined {
  if (!parentID && traceID === id) return undefined;
  const parent = parentID ? toHexID(String(parentID), 16) : undefined;
  return { traceID: toHexID(String(traceID), 32), id: parent, sampled: true };
}

/**
 * Starts each span in the registered OpenTelemetry SDK too, and makes a handler's the active one.
 * The span takes the SDK's IDs, so that other nodes and instrumented libraries continue its trace.
 */
export class OpenTelemetryExporter extends BaseTraceExporter {
  private readonly source = new SpanSource(1);
  private readonly twins = new WeakMap<Span, TraceSpan>();
  private defaultTags: Fields | null = null;

  override init(tracer: ExporterOwner): void {
    super.init(tracer);
    this.defaultTags = this.flattenTags(this.resolveDefaultTags());
    tracer.getCurrentTraceID = () => activeSpan()?.traceId ?? null;
    tracer.getActiveSpanID = () => activeSpan()?.spanId ?? null;
  }

  override spanStarted(span: Span): void {
    const role = span.type === "action" || span.type === "event" ? ROLES[span.type] : "INTERNAL";
    // A span that the program starts by itself has no parent but the active one.
    const outer = span.opts.ctx ? undefined : this.source.innermost(undefined);
    const attributes = { ...this.defaultTags, ...this.flattenTags(span.tags) };
    const twin = this.source.start(span.name, role, parentOf(span) ?? outer, attributes);
    if (span.traceID === span.id) {
      span.traceID = twin.traceID;
      if (span.opts.ctx?.requestID === span.id) span.opts.ctx.requestID = twin.traceID;
    }
    span.id = twin.id;
    // The SDK's sampler has the last word, or other nodes would send half a trace.
    span.sampled = twin.sampled;
    this.twins.set(span, twin);
  }

  override isActiveSampled(): boolean | undefined {
    const span = activeSpan();
    return span && span.traceFlags % 2 === 1;
  }

  override runInSpan<T>(span: Span, work: () => T): T {
    const base = otel.context.active();
    // Beneath a span that is not sampled, libraries must not begin traces of their own.
    const unsampled = { traceID: toHexID(String(span.traceID), 32), id: undefined, sampled: false };
    const twin = this.twins.get(span) ?? this.source.passThrough(unsampled, base);
    return this.source.activate(twin, base, work);
  }

  override spanFinished(span: Span): void {
    const twin = this.twins.get(span);
    if (twin === undefined) return;
    this.twins.delete(span);
    twin.addTags({ ...this.flattenTags(span.tags), "moleculer.service": span.service?.fullName });
    for (const { name, fields, time } of span.logs) {
      twin.inner.addEvent(name, this.flattenTags(fields)!, new Date(time));
    }
    if (span.error) twin.setError(span.error);
    twin.finish();
  }
}
