import type { Readable } from "node:stream";
import type { AnyContext, AnyService, Broker } from "./forward";
import type { Fields, Loose, LooseFunction } from "./loose";

type OneOrMore<T> = T | T[];

/** The broker option `retryPolicy`, and an action's. Times are in milliseconds. */
export interface RetryPolicyOptions {
  enabled?: boolean;
  retries?: number;
  delay?: number;
  maxDelay?: number;
  factor?: number;
  check?: (error: Loose) => boolean;
}

/** The broker option `circuitBreaker`, and an action's. */
export interface CircuitBreakerOptions {
  enabled?: boolean;
  threshold?: number;
  /** Seconds. */
  windowTime?: number;
  minRequestCount?: number;
  /** Milliseconds. */
  halfOpenTime?: number;
  check?: (error: Loose) => boolean;
}

/** The broker option `bulkhead`, and a handler's. */
export interface BulkheadOptions {
  enabled?: boolean;
  concurrency?: number;
  maxQueueSize?: number;
}

/** Options of one call. */
export interface CallingOptions {
  /** Milliseconds; 0 turns it off. Default: the action's, then `requestTimeout`. */
  timeout?: number | null;
  retries?: number | null;
  fallbackResponse?: ((ctx: AnyContext, error: Loose) => unknown) | string | number | Fields;
  nodeID?: string;
  meta?: Fields;
  headers?: Fields;
  stream?: Readable;
  parentCtx?: AnyContext;
  parentSpan?: { id: string; traceID: string; sampled: boolean };
  requestID?: string;
  caller?: string;
  /** False keeps `stop()` from waiting for this call. */
  tracking?: boolean;
  paramsCloning?: boolean;
  /** A ready context to use in place of a new one. */
  ctx?: AnyContext;
}

/** Options common to the calls of an `mcall`. */
export interface MCallCallingOptions extends CallingOptions {
  settled?: boolean;
}

/** One call of an `mcall`. */
export interface MCallDefinition {
  action: string;
  params?: Loose;
  options?: CallingOptions;
}

/** Who may call an action. */
export type ActionVisibility = "published" | "public" | "protected" | "private";

/** One rule of a validation schema. */
export type ActionParamTypes = string | boolean | Fields;

/** A validation schema. */
export type ActionParams = Record<string, ActionParamTypes>;

/** How an action's results are cached. Times are in seconds, but for the lock's `ttl`. */
export interface ActionCacheOptions<Params = Loose, Meta extends object = Loose> {
  enabled?: boolean | ((ctx: AnyContext) => boolean);
  ttl?: number;
  keys?: string[];
  keygen?: (
    action: Loose,
    options: Loose,
    ctx: AnyContext & { params: Params; meta: Meta },
  ) => string;
  lock?: boolean | { enabled?: boolean; ttl?: number; staleTime?: number };
}

/** Which parts of a call become tags, each whole or by paths; or a function that gives the tags. */
export type TagOptions =
  | { params?: boolean | string[]; meta?: boolean | string[]; response?: boolean | string[] }
  | ((ctx: Loose, response?: Loose) => Fields | null | undefined);

/** The `tracing` option of an action or an event. */
export interface HandlerTracing {
  enabled?: boolean;
  tags?: TagOptions;
  spanName?: string | ((ctx: AnyContext) => string);
  safetyTags?: boolean;
}

/** An action's function. */
export type ActionHandler<Self = AnyService> = (this: Self, ctx: AnyContext) => Loose;

/** A handler behind its middlewares. */
export type Handler = (ctx: AnyContext) => Promise<Loose>;

type Hook<A extends unknown[]> = OneOrMore<string | ((ctx: AnyContext, ...args: A) => unknown)>;

/** The hooks of one action. */
export interface ActionHooks {
  before?: Hook<[]>;
  after?: Hook<[result: Loose]>;
  error?: Hook<[error: Loose]>;
}

/** The `after` hooks of a service, by action name or pattern. */
export type ServiceHooksAfter = Record<string, ActionHooks["after"]>;

/** The hooks of a service, by action name or pattern. */
export interface ServiceHooks<Self = AnyService> {
  before?: Record<string, ActionHooks["before"]> & ThisType<Self>;
  after?: ServiceHooksAfter & ThisType<Self>;
  error?: Record<string, ActionHooks["error"]> & ThisType<Self>;
}

/** An action. Add-ons read fields of their own from it. */
export interface ActionSchema<TThis = AnyService> {
  name?: string;
  visibility?: ActionVisibility;
  params?: ActionParams;
  cache?: boolean | ActionCacheOptions;
  timeout?: number;
  tracing?: boolean | HandlerTracing;
  bulkhead?: BulkheadOptions;
  circuitBreaker?: CircuitBreakerOptions;
  retryPolicy?: RetryPolicyOptions;
  fallback?: string | ((this: TThis, ctx: AnyContext, error: Loose) => unknown);
  hooks?: ActionHooks & ThisType<TThis>;
  service?: AnyService;
  handler?: ActionHandler<TThis>;
  [field: string]: Loose;
}

/** An event handler. Add-ons read fields of their own from it. */
export interface EventSchema {
  name?: string;
  group?: string;
  params?: ActionParams;
  /** Milliseconds. */
  debounce?: number;
  /** Milliseconds. */
  throttle?: number;
  tracing?: boolean | HandlerTracing;
  service?: AnyService;
  handler?: (ctx: AnyContext, ...older: Loose[]) => unknown;
  [field: string]: Loose;
}

/** The event handlers of a service, by pattern. */
export type EventSchemas<Self = AnyService> = Record<
  string,
  EventSchema | NonNullable<EventSchema["handler"]>
> &
  ThisType<Self>;

/** An action or event handler of a running service, as middlewares and the registry see it. */
export interface Definition {
  name: string;
  service: AnyService;
  handler: Handler;
  [field: string]: Loose;
}

/** The settings that the broker reads. Times are in milliseconds. */
export interface ServiceSettingSchema {
  $noVersionPrefix?: boolean;
  $noServiceNamePrefix?: boolean;
  $dependencyTimeout?: number;
  $shutdownTimeout?: number;
  $secureSettings?: string[];
  [setting: string]: Loose;
}

/** A service by its name and version. */
export interface ServiceSearchObj {
  name?: string;
  version?: OneOrMore<string | number>;
}

/** The services to wait for. */
export type ServiceReferences = OneOrMore<string | ServiceSearchObj>;

/** An action as a member of `this.actions`. */
export type ServiceAction = <Result = Promise<Loose>, Params = Fields>(
  params?: Params,
  options?: CallingOptions,
) => Result;

/** `this.actions`. */
export type ServiceActions = Record<string, ServiceAction>;

/** The `methods` of a schema. */
export type ServiceMethods = Record<string, LooseFunction | { handler: LooseFunction }>;

/** A service as plain data. Mixins read fields of their own from it. */
export interface ServiceSchema<
  Settings = ServiceSettingSchema,
  Methods = Fields,
  Variables = Fields,
  Self = SelfOf<Settings, Methods, Variables>,
> {
  name: string;
  version?: string | number;
  settings?: Settings;
  metadata?: Loose;
  dependencies?: ServiceReferences;
  mixins?: Partial<ServiceSchema<Loose, Loose, Loose, Loose>>[];
  actions?: Record<string, ActionSchema<Self> | ActionHandler<Self> | boolean>;
  events?: EventSchemas<Self>;
  methods?: ServiceMethods & ThisType<Self>;
  hooks?: ServiceHooks<Self>;
  merged?: OneOrMore<(this: Self, schema: Loose) => unknown>;
  created?: OneOrMore<(this: Self) => unknown>;
  started?: OneOrMore<(this: Self) => unknown>;
  stopped?: OneOrMore<(this: Self) => unknown>;
  [field: string]: Loose;
}

/** `this` in the functions of a schema. */
export type SelfOf<Settings, Methods, Variables> = Omit<KnownMembers<AnyService>, "settings"> & {
  settings: Settings;
} & Variables &
  Methods;

type KnownMembers<T> = { [K in keyof T as string extends K ? never : K]: T[K] };

/** What a service hands to the registry. */
export interface ServiceSpecification {
  name: string;
  version?: string | number;
  fullName: string;
  settings: Fields;
  metadata: Fields;
  actions: Record<string, Definition>;
  events: Record<string, Definition>;
}

/** What a middleware's `call` hook wraps. */
export type CallMiddlewareHandler = (
  action: string,
  params: Loose,
  options: CallingOptions,
) => Promise<Loose>;

type HandlerHook = (this: Broker, next: Handler, definition: Loose) => (ctx: AnyContext) => Loose;

/** An object of hooks. The last middleware of a list is the outermost. */
export interface Middleware {
  /** True keeps frames on: its transporter hooks are synchronous, and take any bytes alike. */
  frames?: boolean;
  name?: string;
  localAction?: HandlerHook;
  remoteAction?: HandlerHook;
  localEvent?: HandlerHook;
  created?(broker: Broker): unknown;
  starting?(broker: Broker): unknown;
  started?(broker: Broker): unknown;
  stopping?(broker: Broker): unknown;
  stopped?(broker: Broker): unknown;
  serviceCreating?(service: AnyService, schema: ServiceSchema): unknown;
  serviceCreated?(service: AnyService): unknown;
  serviceStarting?(service: AnyService): unknown;
  serviceStarted?(service: AnyService): unknown;
  serviceStopping?(service: AnyService): unknown;
  serviceStopped?(service: AnyService): unknown;
  localMethod?(next: LooseFunction, method: Loose): Loose;
  call?(next: LooseFunction): Loose;
  mcall?(next: LooseFunction): Loose;
  emit?(next: LooseFunction): Loose;
  broadcast?(next: LooseFunction): Loose;
  broadcastLocal?(next: LooseFunction): Loose;
  createService?(next: LooseFunction): Loose;
  destroyService?(next: LooseFunction): Loose;
  registerLocalService?(next: LooseFunction): Loose;
  transitPublish?(next: LooseFunction): Loose;
  transitMessageHandler?(next: LooseFunction): Loose;
  transporterSend?(next: LooseFunction): Loose;
  transporterReceive?(next: LooseFunction): Loose;
  newLogEntry?(level: string, args: Loose[], bindings: Loose): unknown;
  [hook: string]: Loose;
}
