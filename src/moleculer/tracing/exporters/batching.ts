import type { Fields } from "../../common/loose";
import { every } from "../../telemetry/schedule";
import type { Span } from "../span";
import { BaseTraceExporter, type ExporterOwner } from "./exporter";

/** Spans that may wait. A full batch goes at once, ahead of the interval. */
const BATCH = 500;

/** Options of an exporter that sends spans in batches. */
export interface BatchOptions {
  /** Seconds between batches; 0 to send each span at once. Default 5. */
  interval: number;
}

/** An exporter that collects spans, and sends them at an interval. */
export abstract class BatchingExporter<O extends BatchOptions> extends BaseTraceExporter<O> {
  queue: Span[] = [];
  timer: NodeJS.Timeout | undefined;
  declare defaultTags: Fields | null;
  private stopped = false;

  override init(tracer: ExporterOwner): void {
    super.init(tracer);
    this.defaultTags = this.resolveDefaultTags();
    this.timer = every(this.opts.interval * 1000, this.logger, () => this.flush());
  }

  override async stop(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    this.stopped = true;
  }

  override spanFinished(span: Span): void {
    this.enqueue(span);
  }

  /** Sends the waiting spans now. It never rejects: a failure is logged. */
  async flush(): Promise<void> {
    if (this.queue.length === 0) return;
    try {
      let data: unknown[];
      try {
        data = this.generateTracingData();
      } finally {
        this.queue = [];
      }
      await this.deliver(data);
    } catch (error) {
      this.logger.warn(`${this.constructor.name} could not send a batch of spans.`, error);
    }
  }

  /** The waiting spans, in the form in which they are sent. */
  abstract generateTracingData(): unknown[];

  protected abstract deliver(data: unknown[]): Promise<void>;

  protected enqueue(span: Span): void {
    if (this.stopped) return;
    if (this.queue.push(span) >= BATCH || this.timer === undefined) void this.flush();
  }
}
