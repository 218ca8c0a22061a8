import type { Readable } from "node:stream";
import { inspect, type InspectOptions } from "node:util";
import pick from "lodash/pick";
import { combined, mergeInto } from "../../core/records";
import { MaxCallLevelError, RequestSkippedError } from "../common/errors";
import type {
  AnyActionEndpoint,
  AnyContext,
  AnyEventEndpoint,
  AnyService,
  Broker,
} from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type {
  CallingOptions,
  Definition,
  MCallCallingOptions,
  MCallDefinition,
} from "../common/schema";

declare module "../common/forward" {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- merges the class in
  interface AnyContext extends Context<Loose, Loose, Loose, Loose> {}
}

type AnyEndpoint = AnyActionEndpoint | AnyEventEndpoint;
type Span = ReturnType<Broker["tracer"]["startSpan"]>;

/** The promise of a call, which leads to the call's context. */
export type CallPromise<T = Loose> = Promise<T> & { ctx?: AnyContext };

const SHOWN = [
  ...["id", "nodeID", "action.name", "event.name"],
  ...["service.name", "service.version", "service.fullName"],
  ...["options", "parentID", "caller", "level", "params", "meta", "headers", "responseHeaders"],
  ...["requestID", "tracing", "span", "needAck", "ackID"],
  ...["eventName", "eventType", "eventGroups", "cachedResult"],
];

/** Reads the short forms of an event's options: a group's name, or a list of them. */
export function eventOptionsOf(given: Loose): Fields {
  if (typeof given === "string" || Array.isArray(given)) return { groups: [given].flat() };
  return typeof given?.groups === "string" ? { ...given, groups: [given.groups] } : (given ?? {});
}

/** The options of a call beneath `ctx`, or the error that says why it may not be made. */
function nestedOptions<O extends CallingOptions>(
  ctx: AnyContext,
  action: () => string,
  given: O | undefined,
): O | Error {
  const { broker, level, startHrTime } = ctx;
  const options = { parentCtx: ctx, ...given } as O;
  if (startHrTime && ctx.options.timeout! > 0) {
    const [seconds, nanoseconds] = process.hrtime(startHrTime);
    const left = ctx.options.timeout! - seconds * 1000 - nanoseconds / 1e6;
    if (left <= 0) return new RequestSkippedError({ action: action(), nodeID: broker.nodeID });
    options.timeout = Math.min(options.timeout || Infinity, left);
  }
  const limit = broker.options.maxCallLevel!;
  if (limit > 0 && level >= limit) return new MaxCallLevelError({ nodeID: broker.nodeID, level });
  return options;
}

/** One call or event. A local caller and its handler share it. */
export class Context<
  TParams = unknown,
  TMeta extends object = object,
  TLocals = Fields,
  THeaders = Fields,
> {
  broker: Broker;
  /** In a handler, the node that called. On the caller's side, the node that was picked. */
  nodeID: string | null = null;
  id!: string;
  endpoint: AnyEndpoint | null = null;
  service: AnyService | null = null;
  action: Definition | null = null;
  event: Definition | null = null;
  eventName: string | null = null;
  eventType: string | null = null;
  eventGroups: string[] | null = null;
  options: CallingOptions = { timeout: null, retries: null };
  parentID: string | null = null;
  /** Full name of the service that made the call. */
  caller: string | null = null;
  level = 1;
  params = null as TParams;
  meta = {} as TMeta;
  headers = {} as THeaders;
  responseHeaders = {} as THeaders;
  locals = {} as TLocals;
  stream: Readable | null = null;
  requestID: string | null;
  /** Whether the chain is sampled; null until that is decided. */
  tracing: boolean | null = null;
  span: Span | null = null;
  _spanStack: Span[] = [];
  needAck: boolean | null = null;
  ackID: string | null = null;
  /** When its timeout began to run. */
  startHrTime: [number, number] | null = null;
  cachedResult = false;
  /** True once a fallback has answered. */
  declare fallbackResult?: boolean;
  /** Retries so far, under a retry policy. */
  declare _retryAttempts?: number;

  constructor(broker: Broker, endpoint?: AnyEndpoint | null) {
    this.broker = broker;
    if (broker) {
      this.nodeID = broker.nodeID;
      this.id = broker.generateUid();
    }
    this.requestID = this.id;
    if (endpoint) this.setEndpoint(endpoint);
  }

  /** A context of the broker's `ContextFactory`, placed beneath `options.parentCtx`. */
  static create(
    broker: Broker,
    endpoint?: AnyEndpoint | null,
    params?: Loose,
    options: CallingOptions & Fields = {},
  ): AnyContext {
    const ctx: AnyContext = new broker.ContextFactory(broker, endpoint);
    if (endpoint && !ctx.endpoint) ctx.setEndpoint(endpoint);
    if (params != null) {
      ctx.setParams(params, options.paramsCloning ?? broker.options.contextParamsCloning);
    }
    const { parentCtx: parent, parentSpan, meta } = options;
    ctx.options = options;
    ctx.requestID = options.requestID ?? parent?.requestID ?? ctx.requestID;
    if (parent?.meta != null) ctx.meta = combined(parent.meta, meta);
    else if (meta != null) ctx.meta = meta;
    if (options.headers) ctx.headers = options.headers;
    if (parent != null) {
      ctx.level = (parent.level ?? 1) + 1;
      ctx.tracing = parent.tracing;
      ctx.parentID = (parent.span ?? parent).id;
      if (parent.service) ctx.caller = parent.service.fullName;
    }
    if (options.caller) ctx.caller = options.caller;
    if (parentSpan != null) {
      ({ id: ctx.parentID, traceID: ctx.requestID, sampled: ctx.tracing } = parentSpan);
    }
    return ctx;
  }

  /** A context with a new ID and the same values, for the same endpoint or another. */
  copy(endpoint?: AnyEndpoint | null): this {
    const twin = new (this.constructor as new (broker: Broker) => this)(this.broker);
    twin.nodeID = this.nodeID;
    twin.setEndpoint(endpoint ?? this.endpoint);
    // What the chain shares.
    twin.requestID = this.requestID;
    twin.parentID = this.parentID;
    twin.level = this.level;
    twin.caller = this.caller;
    twin.tracing = this.tracing;
    twin.span = this.span;
    // What is carried.
    twin.params = this.params;
    twin.stream = this.stream;
    twin.options = this.options;
    twin.meta = this.meta;
    twin.locals = this.locals;
    twin.headers = this.headers;
    twin.responseHeaders = this.responseHeaders;
    twin.cachedResult = this.cachedResult;
    // What only an event has.
    twin.eventName = this.eventName;
    twin.eventGroups = this.eventGroups;
    twin.eventType = this.eventType;
    twin.ackID = this.ackID;
    twin.needAck = this.needAck;
    return twin;
  }

  isActionEndpoint(endpoint: unknown): endpoint is AnyActionEndpoint {
    return (endpoint as Fields | undefined)?.action != null;
  }

  isEventEndpoint(endpoint: unknown): endpoint is AnyEventEndpoint {
    return (endpoint as Fields | undefined)?.event != null;
  }

  /** Takes the endpoint's node, service, and action or event. */
  setEndpoint(endpoint: AnyEndpoint | null): void {
    this.endpoint = endpoint;
    if (!endpoint) return;
    const { id, action = null, event = null } = endpoint as Fields;
    this.nodeID = id;
    if (action === null && event === null) return;
    this.action = action;
    this.event = action === null ? event : null;
    this.service = (action ?? event).service;
  }

  setParams(params: TParams, cloning = false): void {
    this.params = cloning ? structuredClone(params) : params;
  }

  /** Calls an action within this context's timeout and trace, and takes in the meta that returns. */
  call<Result = Loose, Params = Loose>(
    action: string,
    params?: Params,
    given?: CallingOptions,
  ): Promise<Result> {
    const options = nestedOptions(this as AnyContext, () => action, given);
    if (options instanceof Error) return this.broker.Promise.reject(options);
    const call: CallPromise = this.broker.call(action, params, options);
    return call.then(
      (result) => {
        if (call.ctx) mergeInto(this.meta as Fields, call.ctx.meta);
        return result;
      },
      (error: unknown) => {
        if (call.ctx) mergeInto(this.meta as Fields, call.ctx.meta);
        throw error;
      },
    );
  }

  /** Makes several calls at once, within this context's timeout and trace. */
  mcall<Result = Loose>(calls: MCallDefinition[], options?: MCallCallingOptions): Promise<Result[]>;
  mcall<Result = Loose>(
    calls: Record<string, MCallDefinition>,
    options?: MCallCallingOptions,
  ): Promise<Record<string, Result>>;
  mcall(calls: Loose, given?: MCallCallingOptions): Promise<unknown> {
    const names = (): string =>
      Object.values<MCallDefinition>(calls)
        .map(({ action }) => action)
        .join(", ");
    const options = nestedOptions(this as AnyContext, names, given);
    if (options instanceof Error) return this.broker.Promise.reject(options);
    return this.broker.mcall(calls, options);
  }

  /** Sends an event, with this context's meta, to one instance of each listening group. */
  emit<Payload = Loose>(event: string, payload?: Payload, options?: Loose): Promise<void> {
    return this.broker.emit(event, payload, combined(eventOptionsOf(options), { parentCtx: this }));
  }

  /** Sends an event, with this context's meta, to every listener. */
  broadcast<Payload = Loose>(event: string, payload?: Payload, options?: Loose): Promise<void> {
    const all = combined(eventOptionsOf(options), { parentCtx: this });
    return this.broker.broadcast(event, payload, all);
  }

  /** Starts a span beneath the current one, and makes it the current one. */
  startSpan(name: string, options?: Fields): Span {
    const span = (this.span ?? this.broker.tracer).startSpan(name, { ctx: this, ...options });
    this._spanStack.push((this.span = span));
    return span;
  }

  /** Finishes a span of `startSpan`; the one before it becomes the current one again. */
  finishSpan(span: Span, time?: number): void {
    if (!span.isActive()) return;
    span.finish(time);
    if (!this._spanStack.includes(span)) {
      return this.broker.logger.warn(`The span '${span.name}' was not started by this context.`);
    }
    this._spanStack = this._spanStack.filter((other) => other !== span);
    this.span = this._spanStack.at(-1)!;
  }

  toJSON(): Fields {
    return pick(this, SHOWN);
  }

  [inspect.custom](depth: number, options: InspectOptions): string {
    return depth < 0 ? "[Context]" : `Context< ${inspect(this.toJSON(), options)} >`;
  }
}
