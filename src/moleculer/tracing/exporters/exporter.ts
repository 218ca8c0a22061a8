import pick from "lodash/pick";
import type { Logger } from "../../../core/logger";
import type { Fields } from "../../common/loose";
import type { Broker } from "../../common/forward";
import { type Given, withDefaults } from "../../telemetry/options";
import { toPlainData } from "../../telemetry/plain-data";
import type { Span, SpanOwner } from "../span";

/** The tracer, as its exporters see it. */
export interface ExporterOwner extends SpanOwner {
  readonly broker: Broker;
  readonly opts: Fields & { errorFields: string[] };
  getCurrentTraceID: () => string | null;
  getActiveSpanID: () => string | null;
}

/** Options of every exporter. */
export interface ExporterOptions {
  /** Accepted for older programs. Cycles in tags are always left out. */
  safetyTags?: boolean;
  /** Tags for every span, or a function that gives them at start-up. */
  defaultTags?: Fields | ((tracer: ExporterOwner) => Fields) | null;
}

/** The base of every exporter. A subclass overrides `spanStarted`, `spanFinished` and `stop`. */
export class BaseTraceExporter<Options extends object = Fields> {
  opts: Options & ExporterOptions;
  Promise: PromiseConstructor = Promise;
  declare tracer: ExporterOwner;
  declare broker: Broker;
  declare logger: Logger;

  constructor(options?: (Given<Options> & ExporterOptions) | null, defaults?: Options) {
    this.opts = withDefaults<Fields>(options, { safetyTags: false, ...defaults }) as Options;
  }

  /** Called once, while the broker is constructed. */
  init(tracer: ExporterOwner): void {
    const { logger } = this.opts as { logger?: Logger };
    this.tracer = tracer;
    this.broker = tracer.broker;
    this.Promise = tracer.broker.Promise;
    this.logger = typeof logger?.warn === "function" ? logger : tracer.logger;
  }

  /** Called when the broker stops. */
  stop(): Promise<unknown> | void {}

  /** Called when a sampled span starts. */
  spanStarted(_span: Span): void {}

  /** Called when a sampled span finishes. */
  spanFinished(_span: Span): void {}

  /** Runs a handler with its span as a library's active one. An exporter that has it hears of spans first. */
  runInSpan?<T>(span: Span, work: () => T): T;

  /** Whether that library's active span is sampled; undefined if there is none. */
  isActiveSampled?(): boolean | undefined;

  /** Nested tags as one level, with dots in the keys, which all begin with `path`. */
  flattenTags(tags: object | null | undefined, asText = false, path = ""): Fields | null {
    if (!tags) return null;
    const flat: [string, unknown][] = [];
    const visit = (value: unknown, key: string): void => {
      if (typeof value === "object" && value !== null) {
        for (const [name, member] of Object.entries(value)) {
          visit(member, key === "" ? name : `${key}.${name}`);
        }
      } else if (value !== undefined) flat.push([key, asText ? `${value as string}` : value]);
    };
    visit(toPlainData(tags), path);
    return Object.fromEntries(flat);
  }

  /** The members of `error` that `errorFields` names; null if it is no object. */
  errorToObject(error: unknown): Fields | null {
    if (typeof error !== "object" || error === null) return null;
    return pick(error, this.tracer.opts.errorFields);
  }

  /** What the option `defaultTags` stands for. */
  protected resolveDefaultTags(): Fields | null {
    const { defaultTags } = this.opts;
    if (typeof defaultTags !== "function") return defaultTags ?? null;
    return Reflect.apply(defaultTags, this, [this.tracer]);
  }

  /** A span's own tags and those of its error, on one level. */
  protected tagsOf(span: Span, asText: boolean): Fields {
    return {
      ...this.flattenTags(span.tags, asText),
      ...this.flattenTags(this.errorToObject(span.error), asText, "error"),
    };
  }
}
