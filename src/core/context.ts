import type { Readable } from "node:stream";
import type { Broker, RunningService } from "./broker";
import type { CallOptionsFor, EventOptionsFor } from "./call-options";
import type { ClientFor } from "./client";
import type { DefinedEvent, Payload } from "./defined-event";
import type { ActionDefinition, EventDefinition } from "./definitions";
import { nextID } from "./ids";
import { Lifetime } from "./lifetime";
import { type Class, combined, type Values } from "./records";
import type { Span, SpanOptions } from "./span";

/** Options of one call. */
export type CallOptions = CallOptionsFor<Context>;

/** Options of one emit or broadcast. */
export type EventOptions = EventOptionsFor<Context>;

/** Event options, or just the group name or names. */
export type EventTarget = EventOptions | string | readonly string[];

/** Each action of the service class `T` as `(params, callOptions?) => Promise<result>`. */
export type Client<T> = ClientFor<T, CallOptions>;

/** One call of an `mcall`. */
export interface CallRequest {
  action: string;
  params?: unknown;
  /** Overrides the options common to all the calls. */
  options?: CallOptions;
}

/** Options common to the calls of an `mcall`. */
export interface MultiCallOptions extends CallOptions {
  /** Never rejects: each result has the shape that `Promise.allSettled` gives. Default false. */
  settled?: boolean;
}

/** The calls of an `mcall`, as a list or by name. */
export type CallRequests = readonly CallRequest[] | Readonly<Record<string, CallRequest>>;

/** The results of an `mcall`, in the shape of its requests. */
export type CallResults<T> = { -readonly [K in keyof T]: unknown };

/** The options of a context that was given none. */
export const NO_OPTIONS: Readonly<CallOptions> = Object.freeze({});

/**
 * One call or event. A handler gets one, and outgoing interceptors get another on the caller's
 * side. IDs, the signal and the value objects are made when first read.
 */
export class Context<P = unknown, M extends object = Values, H extends object = Values> {
  /** This node's broker. */
  readonly broker: Broker;
  /** The call's params or the event's payload. */
  params!: P;
  /** The options of the call. A remote handler sees only `timeout`. */
  options: Readonly<CallOptions> = NO_OPTIONS;
  /** The action that is called; undefined for an event. */
  action: ActionDefinition | undefined = undefined;
  /** The event's definition; undefined for a call. */
  event: EventDefinition | undefined = undefined;
  /** The service whose handler runs; undefined on the caller's side. */
  service: RunningService | undefined = undefined;
  /** In a handler, the node that called. On the caller's side, the node that was picked. */
  nodeID: string | undefined = undefined;
  /** Full name of the service that made the call; null if no handler did. */
  caller: string | null = null;
  /** 1 for a call from outside any handler, one more for each nested call. */
  level = 1;
  /** The stream that came with the call. */
  stream: Readable | undefined = undefined;
  /** The deadline and abort state behind `signal`; undefined if nothing can abort the call. */
  lifetime: Lifetime | undefined = undefined;
  /** The current span, if tracing is on. */
  span: Span | undefined = undefined;
  /** Whether the answer came from the cache. */
  cachedResult = false;
  /** The event's name; undefined in a call. */
  eventName: string | undefined = undefined;
  /** How the event was sent; undefined in a call. */
  eventType: "emit" | "broadcast" | "broadcastLocal" | undefined = undefined;
  /** The groups that the event is meant for; undefined for all, and in a call. */
  eventGroups: readonly string[] | undefined = undefined;
  /** Which attempt at a durable event this is, from 1. In any other context it stays 1. */
  attempt = 1;

  /** @internal The context whose handler made this call, if it is on this node. */
  parent: Context | undefined = undefined;
  /** @internal `meta` without creating it. */
  rawMeta: Values | undefined = undefined;
  /** @internal `headers` without creating them. */
  rawHeaders: Values | undefined = undefined;
  /** @internal `responseHeaders` without creating them. */
  rawResponseHeaders: Values | undefined = undefined;
  /** @internal Set while a cached handler is watched: gives a call or event that it makes its meta. */
  declare metaFor: ((child: Context) => Values) | undefined;
  /** @internal Hears how a durable handler or a schedule has ended. */
  declare onOutcome: ((error?: Error) => void) | undefined;
  /** @internal Nodes that earlier attempts went to. */
  declare triedNodes: string[] | undefined;
  /** @internal The error of an attempt that provably reached no handler. */
  declare unserved: Error | undefined;
  /** @internal Set if a Moleculer node said that the trace is not sampled. */
  declare unsampled?: true;
  /** @internal The deadline of that attempt, which holds for the node that is tried in its place. */
  declare unservedDeadline: number | undefined;

  declare private idSent: boolean | undefined;
  /** @internal The context that this one is a copy of. */
  original: Context | undefined = undefined;
  private ownID: string | undefined = undefined;
  private ownRequestID: string | undefined = undefined;
  private ownParentID: string | undefined = undefined;
  private ownLocals: Values | undefined = undefined;

  constructor(broker: Broker) {
    this.broker = broker;
  }

  /** Identifies this call or event. */
  get id(): string {
    return (this.ownID ??= this.original?.id ?? nextID());
  }
  set id(id: string) {
    this.ownID = id;
  }

  /** Identifies the whole chain of calls that this one belongs to. */
  get requestID(): string {
    return (this.ownRequestID ??= this.options.requestID ?? this.parent?.requestID ?? this.id);
  }
  set requestID(id: string) {
    this.ownRequestID = id;
  }

  /** The `id` of the context that made this call, or null. */
  get parentID(): string | null {
    return this.ownParentID ?? this.parent?.id ?? null;
  }
  set parentID(id: string | null) {
    this.ownParentID = id ?? undefined;
  }

  /** Values that travel down the whole chain and come back merged, on failure too. */
  get meta(): M {
    return (this.rawMeta ??= {}) as M;
  }
  set meta(meta: M) {
    this.rawMeta = meta as Values;
  }

  /** Values for this hop alone. Keys that start with `$` are the framework's. */
  get headers(): H {
    return (this.rawHeaders ??= {}) as H;
  }
  set headers(headers: H) {
    this.rawHeaders = headers as Values;
  }

  /** Values for the caller's `onHeaders`, sent on success and on failure. */
  get responseHeaders(): Values {
    return (this.rawResponseHeaders ??= {});
  }
  set responseHeaders(headers: Values) {
    this.rawResponseHeaders = headers;
  }

  /** Scratch space that interceptors share with the handler. It never travels. */
  get locals(): Values {
    return (this.ownLocals ??= {});
  }
  set locals(locals: Values) {
    this.ownLocals = locals;
  }

  /** Aborts when the call times out or is cancelled. */
  get signal(): AbortSignal {
    return (this.lifetime ??= new Lifetime()).signal;
  }

  /** Calls an action with this context's meta, deadline, signal and trace, but not its headers. */
  call<R = unknown>(action: string, params?: unknown, options?: CallOptions): Promise<R> {
    return this.broker.call<R>(action, params, this.continued(options));
  }

  /** Makes several calls at once, each as `call` would. */
  mcall<const T extends CallRequests>(
    calls: T,
    options?: MultiCallOptions,
  ): Promise<CallResults<T>> {
    return this.broker.mcall(calls, this.continued(options));
  }

  /** Sends an event, with this context's meta, to one instance of each listening group. */
  emit<S>(
    event: string | DefinedEvent<unknown, S>,
    payload: Payload<S>,
    target?: EventTarget,
  ): Promise<void>;
  /** Sends an event, with this context's meta, to one instance of each listening group. */
  emit(
    event: string | DefinedEvent<unknown, void>,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void>;
  emit(event: string | DefinedEvent, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.broker.emit(event, payload, this.continued(toEventOptions(target)));
  }

  /** Sends an event, with this context's meta, to every listener. */
  broadcast<S>(
    event: string | DefinedEvent<unknown, S>,
    payload: Payload<S>,
    target?: EventTarget,
  ): Promise<void>;
  /** Sends an event, with this context's meta, to every listener. */
  broadcast(
    event: string | DefinedEvent<unknown, void>,
    payload?: unknown,
    target?: EventTarget,
  ): Promise<void>;
  broadcast(event: string | DefinedEvent, payload?: unknown, target?: EventTarget): Promise<void> {
    return this.broker.broadcast(event, payload, this.continued(toEventOptions(target)));
  }

  /** A typed client whose calls go through this context's `call`. */
  client<T>(service: Class<T> | string): Client<T> {
    return this.broker.client(service, this.continued(undefined));
  }

  /** Starts a span beneath the current one. The caller must `finish` it. */
  startSpan(name: string, options?: SpanOptions): Span {
    return this.broker.tracer.startSpan(name, this.span, options);
  }

  /** Finishes a span; the same as `span.finish()`. */
  finishSpan(span: Span): void {
    span.finish();
  }

  /**
   * A context for the same call with its own meta and headers, and with no locals or response
   * headers yet. An interceptor that runs `next` more than once at a time gives each run a copy.
   */
  copy(): this {
    const copy = new (this.constructor as new (broker: Broker) => this)(this.broker);
    copy.original = this as Context;
    copy.params = this.params;
    copy.options = this.options;
    copy.action = this.action;
    copy.event = this.event;
    copy.service = this.service;
    copy.nodeID = this.nodeID;
    copy.caller = this.caller;
    copy.level = this.level;
    copy.stream = this.stream;
    copy.lifetime = this.lifetime;
    copy.span = this.span;
    copy.eventName = this.eventName;
    copy.eventType = this.eventType;
    copy.eventGroups = this.eventGroups;
    copy.attempt = this.attempt;
    copy.parent = this.parent;
    copy.ownRequestID = this.ownRequestID;
    copy.ownParentID = this.ownParentID;
    if (this.rawMeta !== undefined) copy.rawMeta = combined(this.rawMeta);
    if (this.rawHeaders !== undefined) copy.rawHeaders = { ...this.rawHeaders };
    return copy;
  }

  /** @internal True the first time only: one request may travel under this context's ID. */
  claimWireID(): boolean {
    return this.idSent === undefined && (this.idSent = true);
  }

  /** What identifies the call. Params, meta and headers are left out, as they may hold secrets. */
  toJSON(): Values {
    const { id, requestID, parentID, level, caller, nodeID, eventName } = this;
    return { id, requestID, parentID, level, caller, nodeID, action: this.action?.name, eventName };
  }

  private continued<O extends object>(options: O | undefined): Partial<O> & { parentCtx: Context } {
    const link = { parentCtx: this as Context };
    return options === undefined ? (link as Partial<O> & typeof link) : combined(options, link);
  }
}

/** Reads the short forms of an event's target, a group name or a list of them, as options. */
export function toEventOptions(target: EventTarget | null | undefined): EventOptions | undefined {
  if (typeof target === "string" || Array.isArray(target)) return { groups: target as string[] };
  return (target as EventOptions | null) ?? undefined;
}
