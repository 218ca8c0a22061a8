import type { Values } from "./records";

/** Options of `ctx.startSpan`. */
export interface SpanOptions {
  /** Attributes to start with. */
  tags?: Values;
}

/** A timed step of a trace. With tracing off, its IDs are empty and it records nothing. */
export interface Span {
  /** 16 hexadecimal digits. */
  readonly id: string;
  /** 32 hexadecimal digits. */
  readonly traceID: string;
  readonly parentSpanID: string | undefined;
  readonly sampled: boolean;
  addTags(tags: Values): this;
  /** Marks the span as failed. */
  setError(error: unknown): this;
  /** Starts a span beneath this one. */
  startSpan(name: string, options?: SpanOptions): Span;
  finish(): void;
}

/** Starts spans for a broker. */
export interface Tracer {
  startSpan(name: string, parent: Span | undefined, options?: SpanOptions): Span;
}
