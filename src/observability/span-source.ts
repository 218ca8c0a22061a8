import { randomFillSync } from "node:crypto";
import type * as otel from "@opentelemetry/api";
import type { Span, SpanOptions, Tracer } from "../core/span";
import { toHexID, type TraceParent } from "./trace-headers";
import { toAttributes, TraceSpan } from "./trace-span";

/** The part that a span plays in a call or an event. */
export type SpanRole = keyof typeof otel.SpanKind;

/** Where OpenTelemetry's context holds the span that Isomer made active. */
const OWN_SPAN = Symbol.for("isomer.span");

const pool = Buffer.alloc(4096);
let used = pool.length;

function randomHex(bytes: number): string {
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.toString("hex", used, (used += bytes));
}

/** Starts spans through the registered OpenTelemetry SDK or, with none, as bare IDs. */
export class SpanSource implements Tracer {
  // Loaded only for tracing.
  private readonly api = require("@opentelemetry/api") as typeof otel;

  /** `rate` is the share of new traces that are sampled. */
  constructor(private readonly rate: number) {}

  startSpan(name: string, parent: Span | undefined, options?: SpanOptions): Span {
    return this.startChild(name, this.innermost(parent), options);
  }

  /** Starts a span beneath `parent`, or a new trace. */
  start(
    name: string,
    role: SpanRole,
    parent: TraceParent | undefined,
    attributes?: otel.Attributes,
  ): TraceSpan {
    const { api } = this;
    const sampled = parent?.sampled ?? Math.random() < this.rate;
    const outer = parent && this.standIn(parent, sampled, role === "SERVER" || role === "CONSUMER");
    let span: otel.Span | undefined;
    if (outer !== undefined || sampled) {
      const context = outer ? api.trace.setSpan(api.ROOT_CONTEXT, outer) : api.ROOT_CONTEXT;
      const options = { kind: api.SpanKind[role], attributes };
      span = api.trace.getTracer("isomerjs").startSpan(name, options, context);
    }
    // Without an SDK, the API hands back the parent's IDs, or zeros.
    const id = span?.spanContext().spanId ?? api.INVALID_SPANID;
    if (span === undefined || id === api.INVALID_SPANID || id === outer?.spanContext().spanId) {
      const traceID = parent?.traceID ?? randomHex(16);
      span = this.standIn({ traceID, id: randomHex(8), sampled, state: parent?.state }, sampled);
    }
    return new TraceSpan(span, parent?.id, this.startChild);
  }

  /** A span that records nothing and has `parent`'s IDs, so that its children become `parent`'s. */
  passThrough(parent: TraceParent): TraceSpan {
    const span = this.standIn(parent, parent.sampled ?? Math.random() < this.rate);
    return new TraceSpan(span, parent.parentSpanID, this.startChild);
  }

  /** The parent for new work: a span that the user's code made active, or else `current`. */
  innermost(current: TraceParent | undefined): TraceParent | undefined {
    const context = this.api.context.active();
    const active = this.api.trace.getSpan(context);
    if (active === undefined) return current;
    const own = context.getValue(OWN_SPAN) as TraceSpan | undefined;
    if (active === own?.inner) return current ?? own;
    if (!this.api.isSpanContextValid(active.spanContext())) return current;
    const foreign = new TraceSpan(active, undefined, this.startChild);
    return current === undefined || current.traceID === foreign.traceID ? foreign : current;
  }

  /**
   * Runs `work` with `span` active. Work from another node starts from an empty context: the active
   * one is whatever happened to open the connection.
   */
  activate<T>(span: TraceSpan | undefined, isLocal: boolean, work: () => T): T {
    const { context, trace, ROOT_CONTEXT } = this.api;
    const base = isLocal ? context.active() : ROOT_CONTEXT;
    if (span === undefined) return context.with(base, work);
    return context.with(trace.setSpan(base, span.inner).setValue(OWN_SPAN, span), work);
  }

  private readonly startChild = (name: string, parent?: TraceParent, options?: SpanOptions): Span =>
    this.start(name, "INTERNAL", parent, toAttributes(options?.tags));

  private standIn(parent: TraceParent, sampled: boolean, isRemote = false): otel.Span {
    return this.api.trace.wrapSpanContext({
      traceId: parent.traceID,
      // An SDK continues a trace only from a valid span ID.
      spanId: parent.id ?? toHexID(parent.traceID, 16),
      traceFlags: sampled ? 1 : 0,
      traceState: parent.state ? this.api.createTraceState(parent.state) : undefined,
      isRemote,
    });
  }
}
