import type * as otel from "@opentelemetry/api";
import { messageOf } from "../core/errors";
import type { Values } from "../core/records";
import type { Span, SpanOptions } from "../core/span";
import { errorType } from "./error-type";
import type { TraceParent } from "./trace-headers";

// `SpanStatusCode.ERROR`, which cannot be imported without loading the API.
const STATUS_ERROR = 2;

/** Tags as attributes. OpenTelemetry takes primitives and lists of them, and drops the rest. */
export function toAttributes(tags: Values | undefined): otel.Attributes | undefined {
  return tags as otel.Attributes | undefined;
}

/** Isomer's view of an OpenTelemetry span, which records only if an SDK made it. */
export class TraceSpan implements Span, TraceParent {
  readonly id: string;
  readonly traceID: string;
  readonly sampled: boolean;
  readonly state: string | undefined;

  constructor(
    readonly inner: otel.Span,
    readonly parentSpanID: string | undefined,
    private readonly startChild: (name: string, parent: TraceSpan, options?: SpanOptions) => Span,
    /** The context that it was started in, with its baggage. */
    readonly base?: otel.Context,
  ) {
    const { spanId, traceId, traceFlags, traceState } = inner.spanContext();
    this.id = spanId;
    this.traceID = traceId;
    this.sampled = traceFlags % 2 === 1;
    this.state = traceState?.serialize();
  }

  addTags(tags: Values): this {
    this.inner.setAttributes(toAttributes(tags)!);
    return this;
  }

  setError(error: unknown): this {
    if (!this.inner.isRecording()) return this;
    const message = messageOf(error);
    const { name, stack } = (error ?? {}) as Partial<Error>;
    // Given the error itself, the SDK would name the exception after its numeric `code`.
    this.inner.recordException({ name, message, stack });
    this.inner.setAttribute("error.type", errorType(error));
    this.inner.setStatus({ code: STATUS_ERROR, message });
    return this;
  }

  startSpan(name: string, options?: SpanOptions): Span {
    return this.startChild(name, this, options);
  }

  finish(): void {
    this.inner.end();
  }
}
