import { randomBytes } from "node:crypto";
import type * as otel from "@opentelemetry/api";
import type { Values } from "../core/records";
import type { Span, SpanOptions, Tracer } from "../core/span";
import { toHexID, type TraceParent, withTraceHeaders } from "./trace-headers";
import { toAttributes, TraceSpan } from "./trace-span";

/** The part that a span plays in a call or an event. */
export type SpanRole = keyof typeof otel.SpanKind;

/** Where OpenTelemetry's context holds the span that Isomer made active. */
const OWN_SPAN = Symbol.for("isomer.span");

/** The key of `suppressTracing`, which is in a package of the SDK rather than in the API. */
const SUPPRESSED = Symbol.for("OpenTelemetry SDK Context Key SUPPRESS_TRACING");

/** Headers hold any value, and a propagator expects text. */
const TEXT_HEADERS: otel.TextMapGetter<Values> = {
  keys: (headers) => Object.keys(headers),
  get: (headers, key) => (typeof headers[key] === "string" ? headers[key] : undefined),
};

/** Where every copy of OpenTelemetry's API 1.x keeps what has been registered with it. */
const REGISTERED = Symbol.for("opentelemetry.js.api.1");

/** Whether there is no tracer provider, context manager or propagator, so the API would do nothing. */
export function isBare(): boolean {
  const registered = (globalThis as { [REGISTERED]?: Values })[REGISTERED];
  return (registered?.trace ?? registered?.context ?? registered?.propagation) === undefined;
}

let digits = "";
let used = 0;

function randomHex(length: number): string {
  if (used + length > digits.length) {
    digits = randomBytes(2048).toString("hex");
    used = 0;
  }
  return digits.slice(used, (used += length));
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

  /** Starts a span beneath `parent`, or a new trace. Samplers and processors see `base`. */
  start(
    name: string,
    role: SpanRole,
    parent: TraceParent | undefined,
    attributes?: otel.Attributes,
    base = this.api.context.active(),
  ): TraceSpan {
    const { api } = this;
    const sampled = this.isSampled(parent, base);
    const outer = parent && this.standIn(parent, sampled, role === "SERVER" || role === "CONSUMER");
    let span: otel.Span | undefined;
    if (outer !== undefined || sampled) {
      const context = outer ? api.trace.setSpan(base, outer) : api.trace.deleteSpan(base);
      const options = { kind: api.SpanKind[role], attributes };
      span = api.trace.getTracer("isomerjs").startSpan(name, options, context);
    }
    // Without an SDK, the API hands back the parent's IDs, or zeros.
    const id = span?.spanContext().spanId ?? api.INVALID_SPANID;
    if (span === undefined || id === api.INVALID_SPANID || id === outer?.spanContext().spanId) {
      return this.startBare(parent, base, sampled);
    }
    return new TraceSpan(span, parent?.id, this.startChild, base);
  }

  /** Starts a span that has IDs of its own, and records nothing. */
  startBare(
    parent: TraceParent | undefined,
    base: otel.Context,
    sampled = this.isSampled(parent, base),
  ): TraceSpan {
    const traceID = parent?.traceID ?? randomHex(32);
    const span = this.standIn(
      { traceID, id: randomHex(16), sampled, state: parent?.state },
      sampled,
    );
    return new TraceSpan(span, parent?.id, this.startChild, base);
  }

  /** A span that records nothing and has `parent`'s IDs, so that its children become `parent`'s. */
  passThrough(parent: TraceParent, base: otel.Context): TraceSpan {
    const span = this.standIn(parent, this.isSampled(parent, base));
    return new TraceSpan(span, parent.parentSpanID, this.startChild, base);
  }

  /**
   * What a call or event is sent in: the active context, with what its own headers carry. Without a
   * context manager none is active, so that of the `current` span stands in.
   */
  outgoing(headers: Values | undefined, current: Span | undefined): otel.Context {
    if (isBare()) return this.api.ROOT_CONTEXT;
    const active = this.api.context.active();
    const kept = active === this.api.ROOT_CONTEXT && current instanceof TraceSpan && current.base;
    return this.extract(kept || active, headers);
  }

  /**
   * What a handler runs in. Work from another node starts from an empty context: the active one is
   * whatever happened to open the connection.
   */
  incoming(headers: Values | undefined, isLocal: boolean): otel.Context {
    if (isBare()) return this.api.ROOT_CONTEXT;
    return this.extract(isLocal ? this.api.context.active() : this.api.ROOT_CONTEXT, headers);
  }

  /** The parent that `headers` name in a format of the configured propagator's, such as B3. */
  propagated(headers: Values | undefined): TraceParent | undefined {
    if (isBare()) return undefined;
    const span = this.api.trace.getSpan(this.extract(this.api.ROOT_CONTEXT, headers));
    if (span === undefined || !this.api.isSpanContextValid(span.spanContext())) return undefined;
    return new TraceSpan(span, undefined, this.startChild);
  }

  /** A copy of `headers` that names `span`, and has whatever the configured propagator carries. */
  inject(headers: Values | undefined, span: TraceSpan | undefined, base: otel.Context): Values {
    const { propagation, trace } = this.api;
    const result = span === undefined ? { ...headers } : withTraceHeaders(headers, span);
    if (isBare()) return result;
    propagation.inject(span === undefined ? base : trace.setSpan(base, span.inner), result);
    return result;
  }

  /** The parent for new work: a span that the user's code made active, or else `current`. */
  innermost(current: TraceParent | undefined): TraceParent | undefined {
    if (isBare()) return current;
    const context = this.api.context.active();
    const active = this.api.trace.getSpan(context);
    if (active === undefined) return current;
    const own = context.getValue(OWN_SPAN) as TraceSpan | undefined;
    if (active === own?.inner) return current ?? own;
    if (!this.api.isSpanContextValid(active.spanContext())) return current;
    const foreign = new TraceSpan(active, undefined, this.startChild);
    return current === undefined || current.traceID === foreign.traceID ? foreign : current;
  }

  /** Runs `work` in `base`, with `span` active. */
  activate<T>(span: TraceSpan | undefined, base: otel.Context, work: () => T): T {
    if (isBare()) return work();
    const { context, trace } = this.api;
    if (span === undefined) return context.with(base, work);
    return context.with(trace.setSpan(base, span.inner).setValue(OWN_SPAN, span), work);
  }

  private readonly startChild = (name: string, parent?: TraceParent, options?: SpanOptions): Span =>
    this.start(name, "INTERNAL", parent, toAttributes(options?.tags));

  private isSampled(parent: TraceParent | undefined, base: otel.Context): boolean {
    return base.getValue(SUPPRESSED) !== true && (parent?.sampled ?? Math.random() < this.rate);
  }

  private extract(base: otel.Context, headers: Values | undefined): otel.Context {
    return headers === undefined ? base : this.api.propagation.extract(base, headers, TEXT_HEADERS);
  }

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
