import type { RunningService } from "./broker";
import type { Context } from "./context";
import type { Visibility } from "./definitions";
import type { InterceptorSource } from "./interceptor";
import type { BulkheadPolicy, CircuitBreakerPolicy, RetryPolicy } from "./policies";
import type { Class, Values } from "./records";

// Taken from a method, so that a handler may narrow its parameters: `(ctx: Context<{ id: 1 }>)`.
type Callback<A extends unknown[], R = unknown> = {
  method(this: RunningService, ...args: A): R;
}["method"];

/** Serves an action or hears an event. */
export type Handler = Callback<[ctx: Context]>;

/** An event handler in the older form; see `legacyEventHandlers`. */
export type LegacyEventHandler = Callback<[payload: unknown, sender: string, eventName: string]>;

/** The part of the Standard Schema interface (Zod, Valibot, ArkType) that Isomer uses. */
export interface StandardSchema {
  readonly "~standard": { readonly validate: (value: unknown) => unknown };
}

/** Rules for params: a DTO class, a Standard Schema or a fastest-validator schema. */
export type ParamsRules = Class | StandardSchema | Values;

/** Where one parameter of a decorated method gets its value. */
export interface ParameterBinding {
  source: "params" | "headers" | "meta" | "context";
  /** A key or dotted path; without it, the whole object. */
  key?: string;
  /** The declared type, as the compiler recorded it. */
  type?: Class;
  /** The rules that `@Params` was given; they take the place of `type`. */
  rules?: Class | readonly [Class] | StandardSchema;
  /** True if it is meant to have no rules, or if something other than Isomer checks it. */
  unchecked?: boolean;
  /** @internal The DTO class that its type names in the source, if the runner compiled that. */
  mentions?: string;
}

/** How an action's results are cached. */
export interface CachePolicy {
  /** A function decides for each call. Default true. */
  enabled?: boolean | Callback<[ctx: Context]>;
  /** `name` from params, `#name` from meta, `@name` from headers. Default: all params. */
  keys?: readonly string[];
  /**
   * Meta and header keys used beside `keys` or all params; a bare `#` or `@` is the whole object.
   * Without `keys`, `@Cache` adds the method's `@Meta` and `@Header` parameters.
   */
  vary?: readonly string[];
  /**
   * What the handler gets that is left out of the key on purpose, spelled as in `keys`; true for
   * everything. Calls that differ only in these share one answer. Default: nothing.
   */
  shared?: boolean | readonly string[];
  /** Seconds to keep a result; 0 keeps it until evicted. Default: the cacher's. */
  ttl?: number;
  /** Builds the whole key in place of `keys`. */
  keygen?: Callback<[action: { name: string }, policy: CachePolicy, ctx: Context], string>;
  /** Characters after which the key's values are cut and hashed. Default: the cacher's. */
  maxParamsLength?: number;
  /** Has one node compute a cold key while the others wait for it. Default: the cacher's. */
  lock?:
    | boolean
    | {
        /** Default true. */
        enabled?: boolean;
        /** Longest that the lock is held or waited for, in milliseconds; below 100, seconds. Default 15000. */
        ttl?: number;
        /** A hit with fewer seconds than this to live refreshes its entry in the background. Default: off. */
        staleTime?: number;
      };
}

/** A function, or the name of a service method, that runs around an action. */
export type Hook<A extends unknown[]> = Callback<A> | string | readonly (Callback<A> | string)[];

/** Hooks of one action. An `after` hook returns the result; an `error` hook answers or throws. */
export interface ActionHooks {
  before?: Hook<[ctx: Context]>;
  after?: Hook<[ctx: Context, result: unknown]>;
  error?: Hook<[ctx: Context, error: Error]>;
}

/** Hooks of a service, by action name, by `a|b` or by wildcard pattern. */
export type ServiceHooks = { [K in keyof ActionHooks]?: Record<string, ActionHooks[K]> };

/** An error that an action says it may fail with. */
export interface DeclaredError {
  /** The error's `code`, such as 404. */
  code: number;
  /** The error's `type`, such as `"OUT_OF_STOCK"`. */
  type?: string;
  description?: string;
}

/** Fields that actions and event handlers share. */
export interface HandlerFields {
  params?: ParamsRules;
  bulkhead?: BulkheadPolicy;
  /** Run after the broker's and the service's interceptors, before validation. */
  interceptors?: readonly InterceptorSource[];
  /** The decorated method behind the handler; set by `compileService`. */
  method?: string;
  /** That method's parameters; set by `compileService`. */
  bindings?: readonly ParameterBinding[];
}

/** The fields of an action that Isomer knows. */
export interface ActionFields extends HandlerFields {
  /** Default: its key in `actions`, or the method's name. */
  name?: string;
  /** Default `"published"`. */
  visibility?: Visibility;
  /** What the action does, for `isomer describe`. */
  description?: string;
  /** The rules of its result, for `isomer describe`. The result is not checked. */
  result?: ParamsRules | readonly [Class];
  /** The errors that it may fail with, for `isomer describe`. */
  errors?: readonly DeclaredError[];
  /** A route for API gateways such as moleculer-web; only advertised. */
  rest?: string | Values | readonly (string | Values)[];
  /** Milliseconds for each attempt; 0 turns it off. Default: the broker's `requestTimeout`. */
  timeout?: number;
  retryPolicy?: RetryPolicy;
  circuitBreaker?: CircuitBreakerPolicy;
  /** Answers when the handler fails or the bulkhead is full: a function, or a method's name. */
  fallback?: string | Callback<[ctx: Context, error: Error]>;
  cache?: boolean | CachePolicy;
  /** Cache key patterns to evict after the handler succeeds. */
  cacheEvict?: readonly string[];
  hooks?: ActionHooks;
  /** A built-in balancing strategy for this action. Default: the broker's. */
  strategy?: string;
  strategyOptions?: Values;
}

/** An action. Fields that Isomer does not know are advertised to other nodes as they are. */
export interface ActionSchema extends Omit<ActionFields, "description" | "result" | "errors"> {
  handler?: Handler;
  [field: string]: unknown;
}

/** The fields of an event handler that Isomer knows. */
export interface EventFields extends HandlerFields {
  /** The pattern. Default: its key in `events`. */
  name?: string;
  /** `emit` reaches one instance of each group. Default: the service's name. */
  group?: string;
  /** What the handler does, for `isomer describe`. */
  description?: string;
  /** False passes `(payload, sender, eventName)` in place of the context. */
  context?: boolean;
  /** Takes its events from the store, so that the group misses none. Default false. */
  durable?: boolean;
  /** Where a durable group begins the first time it runs. Default `"now"`. */
  from?: "start" | "now";
  /** Milliseconds for each attempt at a durable event. Default 0: none. */
  timeout?: number;
  /** How a durable event is retried. Default: the counts and delays of the broker's policy. */
  retryPolicy?: RetryPolicy;
}

/** An event handler. Several functions under one pattern all run. */
export interface EventSchema extends Omit<EventFields, "description"> {
  handler?: Handler | readonly Handler[];
  [field: string]: unknown;
}

/** The fields of a schedule, without its handler. */
export interface ScheduleFields extends Omit<HandlerFields, "params" | "bulkhead"> {
  /** Five fields, or six with the seconds first. */
  cron: string;
  /** An IANA name, such as `"Europe/Vienna"`. Default `"UTC"`. */
  timezone?: string;
  /** Runs a tick even if the run before has not ended. Default false: that tick is skipped. */
  overlap?: boolean;
  /** Milliseconds after which a run's signal aborts, and it counts as ended. Default 0: none. */
  timeout?: number;
}

/** Runs on one node of the cluster at each tick. `ctx.params.tick` is its time, in milliseconds. */
export interface ScheduleSchema extends ScheduleFields {
  handler: Handler;
}

/** A service, by full name or by name and version. */
export type ServiceReference = string | { name: string; version?: string | number };

/** A lifecycle hook; mixins make a list of them. */
export type LifecycleHook<A extends unknown[] = []> = Callback<A> | readonly Callback<A>[];

/** A service as plain data. Classes, Nest providers and sidecar registrations all become one. */
export interface ServiceSchema {
  name: string;
  /** A number 2 gives the prefix `v2.`; a string is used as it is. */
  version?: string | number;
  /** Advertised to other nodes, except for the paths listed in `$secureSettings`. */
  settings?: Values;
  /** Advertised to other nodes. */
  metadata?: Values;
  /** Services that must be available before this one starts. */
  dependencies?: ServiceReference | readonly ServiceReference[];
  /** Schemas merged beneath this one; earlier ones win over later ones. */
  mixins?: Partial<ServiceSchema> | readonly Partial<ServiceSchema>[];
  /** `false` removes an action that a mixin gave. */
  actions?: Record<string, ActionSchema | Handler | false>;
  events?: Record<string, EventSchema | Handler | false>;
  /** By name. `false` removes a schedule that a mixin gave. */
  schedules?: Record<string, ScheduleSchema | false>;
  /** Become methods of `this`. */
  methods?: Record<string, (this: RunningService, ...args: never[]) => unknown>;
  hooks?: ServiceHooks;
  /** Run around every action and event handler of the service. */
  interceptors?: readonly InterceptorSource[];
  /** A class that the broker's container builds; the instance is `this` in handlers and hooks. */
  useClass?: Class<object>;
  /** A ready object to be `this` in handlers and hooks. It wins over `useClass`. */
  useValue?: object;
  /** May change the schema once the mixins are merged. */
  merged?: LifecycleHook<[schema: ServiceSchema]>;
  /** Runs at registration, and is not awaited. */
  created?: LifecycleHook;
  /** Runs once the dependencies are available, before the service is announced. */
  started?: LifecycleHook;
  /** Runs once the running handlers have finished. */
  stopped?: LifecycleHook;
  [field: string]: unknown;
}
