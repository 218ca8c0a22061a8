import type { Logger } from "../../core/logger";
import type { Fields, Loose } from "../common/loose";

/** Entries that one span keeps. Later ones are counted in the tag `droppedLogs`. */
const MAX_LOGS = 1000;

/** The service that a span belongs to. */
export interface SpanService {
  name: string;
  version?: string | number;
  fullName: string;
}

/** What `startSpan` takes. */
export interface SpanOptions {
  /** Default `"custom"`. */
  type?: string;
  /** Default: a new ID. */
  id?: string;
  /** Default: the span's own ID, which starts a trace. */
  traceID?: string | null;
  parentID?: string | null;
  /** Gives `traceID`, `parentID` and `sampled` at once. */
  parentSpan?: Pick<Span, "id" | "traceID" | "sampled"> | null;
  service?: string | SpanService | null;
  /** Compared with `sampling.minPriority`. Default 5. */
  priority?: number;
  /** Default: the tracer decides. */
  sampled?: boolean | null;
  tags?: Fields;
  defaultTags?: Fields | null;
  /** The context that started the span. */
  ctx?: Loose;
}

/** What `span.log` stores. Times are in milliseconds. */
export interface SpanLogEntry {
  name: string;
  fields: Fields;
  time: number;
  elapsed: number;
}

/** The tracer, as its spans see it. */
export interface SpanOwner {
  readonly broker: { generateUid(): string };
  readonly logger: Logger;
  shouldSample(span: Span): boolean;
  startSpan(name: string, options?: SpanOptions): Span;
  spanStarted(span: Span): void;
  spanFinished(span: Span): void;
}

/** One timed piece of work. Its own members are plain data, and times are milliseconds. */
export class Span {
  service: SpanService | undefined;
  name: string;
  type: string;
  id: string;
  traceID: string;
  parentID: string | null | undefined;
  priority: number;
  sampled: boolean;
  startTime: number | null = null;
  startTicks: number | null = null;
  finishTime: number | null = null;
  duration: number | null = null;
  /** What `setError` was given, or true if that was nothing. */
  error: Loose = null;
  logs: SpanLogEntry[] = [];
  tags: Fields;

  // Private to the language, so that a copy of the span or its JSON leaves them out.
  readonly #tracer: SpanOwner;
  readonly #options: SpanOptions;
  #meta: Fields | undefined;

  constructor(tracer: SpanOwner, name: string, options: SpanOptions = {}) {
    const { service } = options;
    this.#tracer = tracer;
    this.#options = options;
    if (typeof service === "string") this.service = { name: service, fullName: service };
    else {
      this.service = service
        ? { name: service.name, version: service.version, fullName: service.fullName }
        : undefined;
    }
    this.name = name;
    this.type = options.type || "custom";
    this.id = options.id || tracer.broker.generateUid();
    this.traceID = options.traceID || this.id;
    this.parentID = options.parentID;
    this.priority = options.priority ?? 5;
    this.tags = Object.assign({}, options.defaultTags, options.tags);
    this.sampled = options.sampled ?? tracer.shouldSample(this);
  }

  get tracer(): SpanOwner {
    return this.#tracer;
  }

  get logger(): Logger {
    return this.#tracer.logger;
  }

  /** What the span was started with. */
  get opts(): SpanOptions {
    return this.#options;
  }

  /** Room for an exporter's own notes on the span. */
  get meta(): Fields {
    return (this.#meta ??= {});
  }

  /** Starts the clock. `startSpan` has done so already. */
  start(time?: number): this {
    this.startTime = time || Date.now();
    this.startTicks = performance.now();
    this.#tracer.spanStarted(this);
    return this;
  }

  /** The time now, to a fraction of a millisecond, on a clock that never goes back. */
  getTime(): number {
    return this.startTime! + (performance.now() - this.startTicks!);
  }

  addTags(tags: Fields | null | undefined): this {
    Object.assign(this.tags, tags);
    return this;
  }

  /** Notes something that happened during the span. */
  log(name: string, fields?: Fields | null, time?: number): this {
    const at = time || this.getTime();
    if (this.logs.length >= MAX_LOGS)
      this.tags.droppedLogs = Number(this.tags.droppedLogs ?? 0) + 1;
    else this.logs.push({ name, fields: fields ?? {}, time: at, elapsed: at - this.startTime! });
    return this;
  }

  /** Marks the span as failed. */
  setError(error?: unknown): this {
    this.error = error ?? true;
    return this;
  }

  /** Stops the clock, and hands the span to the exporters. */
  finish(time?: number): this {
    this.finishTime = time || this.getTime();
    this.duration = this.finishTime - this.startTime!;
    this.#tracer.spanFinished(this);
    return this;
  }

  /** Whether the span has yet to finish. */
  isActive(): boolean {
    return this.finishTime === null;
  }

  /** Starts a span beneath this one. */
  startSpan(name: string, options?: SpanOptions): Span {
    const { traceID, id: parentID, sampled, service } = this;
    return this.#tracer.startSpan(name, { traceID, parentID, sampled, service, ...options });
  }
}
