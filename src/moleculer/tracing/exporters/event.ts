import { type EventTargetOptions, publish } from "../../telemetry/publish";
import type { Span } from "../span";
import { BatchingExporter, type BatchOptions } from "./batching";
import type { ExporterOptions } from "./exporter";

interface Options extends BatchOptions, EventTargetOptions {
  /** Whether a span is sent when it starts. Default false. */
  sendStartSpan: boolean;
  /** Whether a span is sent when it finishes. Default true. */
  sendFinishSpan: boolean;
  /** Gives what is sent for a span. Default: its own members. */
  spanConverter: ((span: Span) => unknown) | null;
}

/** Sends spans as an event, by default `$tracing.spans`. */
export class EventTraceExporter extends BatchingExporter<Options> {
  constructor(options?: Partial<Options> & ExporterOptions) {
    super(options, {
      eventName: "$tracing.spans",
      sendStartSpan: false,
      sendFinishSpan: true,
      broadcast: false,
      groups: null,
      interval: 5,
      spanConverter: null,
    });
  }

  override spanStarted(span: Span): void {
    if (this.opts.sendStartSpan) this.enqueue(span);
  }

  override spanFinished(span: Span): void {
    if (this.opts.sendFinishSpan) this.enqueue(span);
  }

  generateTracingData(): unknown[] {
    const { spanConverter } = this.opts;
    if (spanConverter) return this.queue.map((span) => spanConverter.call(this, span));
    return this.queue.map((span) => ({
      ...span,
      error: this.errorToObject(span.error),
      tags: { ...this.defaultTags, ...span.tags },
    }));
  }

  protected deliver(data: unknown[]): Promise<void> {
    return publish(this, this.opts, data);
  }

  protected override enqueue(span: Span): void {
    // The span of the event's own handler would cause the next event, without end.
    if (span.tags.eventName !== this.opts.eventName) super.enqueue(span);
  }
}
