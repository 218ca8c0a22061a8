import type { Logger } from "../../core/logger";
import { toList } from "../../core/records";
import { lacks, refuseOverrides } from "../common/absent";
import type { Fields } from "../common/loose";
import type { TagOptions } from "../common/schema";
import type { Choice } from "../telemetry/catalog";
import type { Broker } from "../common/forward";
import { type Given, withDefaults } from "../telemetry/options";
import { sparingly, stopAll, type Warner } from "../telemetry/schedule";
import { TracerExporters } from "./exporters";
import { limitedSampler, type Sampler, shareSampler } from "./sampling";
import { Span, type SpanOptions, type SpanOwner } from "./span";

interface Settings {
  /** Default true, once there is a `tracing` object. */
  enabled: boolean;
  /** Where the spans go. Default: nowhere. */
  exporter: Choice<TracerExporters.Base> | (Choice<TracerExporters.Base> | null)[] | null;
  sampling: {
    /** The share of traces that are kept, from 0 to 1. Default 1. */
    rate: number;
    /** Keeps so many traces a second, in place of `rate`. */
    tracesPerSecond: number | null;
    /** Drops traces whose first span has a lower priority. */
    minPriority: number | null;
  };
  /** Whether actions get spans. Default true. */
  actions: boolean;
  /** Whether event handlers get spans. Default false. */
  events: boolean;
  /** The members of an error that are exported. Default: name, message, code, type and data. */
  errorFields: string[];
  /** Whether an error's stack is exported too. Default false. */
  stackTrace: boolean;
  /** Tags for every span, or a function that gives them at start-up. */
  defaultTags: Fields | ((tracer: Tracer) => Fields) | null;
  /** The tags of handlers that choose none themselves. Default: all of `params`. */
  tags: { action: TagOptions | null; event: TagOptions | null };
}

/** The broker option `tracing`. */
export type TracerOptions = Given<Settings>;

/** A broker's source of spans, as `broker.tracer`. */
export class Tracer implements SpanOwner {
  readonly logger: Logger;
  readonly opts: Settings;
  exporter: TracerExporters.Base[] | undefined;
  defaultTags: Fields | null | undefined;
  /** @internal The exporter that makes a handler's span active, if one does. */
  leader: TracerExporters.Base | undefined;

  private readonly sample: Sampler;
  private readonly warner: Warner;

  constructor(
    readonly broker: Broker,
    options?: boolean | TracerOptions | null,
  ) {
    this.logger = broker.getLogger("tracer");
    this.warner = sparingly(this.logger);
    const given = typeof options === "boolean" ? { enabled: options } : options;
    const opts = (this.opts = withDefaults<Settings>(given, {
      enabled: true,
      exporter: null,
      sampling: { rate: 1, tracesPerSecond: null, minPriority: null },
      actions: true,
      events: false,
      errorFields: ["name", "message", "code", "type", "data"],
      stackTrace: false,
      defaultTags: null,
      tags: { action: null, event: null },
    }));
    if (opts.stackTrace) opts.errorFields = [...new Set([...opts.errorFields, "stack"])];
    const perSecond = Number(opts.sampling.tracesPerSecond);
    this.sample =
      perSecond > 0 ? limitedSampler(perSecond) : shareSampler(() => opts.sampling.rate);
  }

  /** Starts the exporters. The broker calls it. */
  init(): void {
    const { enabled, defaultTags, exporter } = this.opts;
    if (!enabled) return;
    this.defaultTags =
      typeof defaultTags === "function" ? Reflect.apply(defaultTags, this, [this]) : defaultTags;
    if (exporter) {
      const exporters = toList(exporter)
        .filter(Boolean)
        .map((choice) => TracerExporters.resolve(choice));
      this.exporter = [];
      for (const each of exporters) {
        refuseOverrides(each).init(this);
        this.exporter.push(each);
      }
      // It gives spans their IDs, which the others must see.
      this.leader = exporters.find((each) => "runInSpan" in each);
      this.exporter.sort((a, b) => Number(b === this.leader) - Number(a === this.leader));
    }
    const names = this.exporter?.map((each) => each.constructor.name).join(", ");
    this.logger.info(`Tracing is on. Exporters: ${names || "none"}.`);
  }

  /** Stops the exporters, which send what they still hold. The broker calls it. */
  stop(): Promise<void> {
    return stopAll(this.exporter, this.logger);
  }

  /** Whether tracing is on. */
  isEnabled(): boolean {
    return this.opts.enabled;
  }

  /** Whether to keep the trace that `span` begins. */
  shouldSample(span: Span): boolean {
    return span.priority >= (this.opts.sampling.minPriority ?? -Infinity) && this.sample();
  }

  /** Starts a span. Without a parent among the options, it begins a trace. */
  startSpan(name: string, options: SpanOptions = {}): Span {
    const { parentSpan: parent } = options;
    const inherited = parent && {
      traceID: parent.traceID,
      parentID: parent.id,
      sampled: parent.sampled,
    };
    return new Span(this, name, {
      defaultTags: this.defaultTags,
      ...inherited,
      ...options,
    }).start();
  }

  /** The trace that a call with no parent joins. An exporter may replace this method. */
  getCurrentTraceID(): string | null {
    return null;
  }

  /** The span that a call with no parent continues. An exporter may replace this method. */
  getActiveSpanID(): string | null {
    return null;
  }

  spanStarted(span: Span): void {
    if (span.sampled) this.invokeExporter("spanStarted", [span]);
  }

  spanFinished(span: Span): void {
    if (span.sampled) this.invokeExporter("spanFinished", [span]);
  }

  /** Calls a method of every exporter. One that throws does not fail the traced work. */
  invokeExporter(method: "spanStarted" | "spanFinished", args: [Span]): void {
    if (this.exporter === undefined) return;
    for (const exporter of this.exporter) {
      try {
        if (args[0].sampled) exporter[method](...args);
      } catch (error) {
        this.warner.warn(`${exporter.constructor.name} failed on '${args[0].name}'.`, error);
      }
    }
  }
}

lacks(Tracer, "tracer", {
  values: "sampleCounter rateLimiter",
  instead: "Set the option 'sampling', or replace 'shouldSample'.",
});
