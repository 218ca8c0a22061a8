import type { Broker, RunningService } from "../../../core/broker";
import type { Context } from "../../../core/context";
import type { ActionDefinition, EventDefinition } from "../../../core/definitions";
import type { Next } from "../../../core/interceptor";
import type { ServiceSchema } from "../../../core/schema";

/** Returns a handler that runs around `next`, or `next` itself to stay out of the way. */
export type HandlerHook<D> = (this: Broker, next: Next, definition: D) => (ctx: Context) => unknown;

type BrokerMethod<K extends string> =
  Broker extends Record<K, (...args: infer A) => infer R> ? { args: A; result: R } : never;

/** Returns a function that runs in place of the broker's method `K`. */
type MethodHook<K extends string> = (
  this: Broker,
  next: (...args: BrokerMethod<K>["args"]) => BrokerMethod<K>["result"],
) => (...args: BrokerMethod<K>["args"]) => unknown;

/** A service method, as `localMethod` sees it. */
export interface MethodDefinition {
  readonly name: string;
  readonly service: RunningService;
}

/** A Moleculer middleware in object form. In every hook, `this` is the broker. */
export interface MiddlewareHooks {
  /** Names the middleware in error messages. */
  name?: string;

  localAction?: HandlerHook<ActionDefinition>;
  localEvent?: HandlerHook<EventDefinition>;
  /** Runs on the caller, for each attempt that goes to another node. */
  remoteAction?: HandlerHook<ActionDefinition>;
  localMethod?(
    this: Broker,
    next: (...args: unknown[]) => unknown,
    method: MethodDefinition,
  ): (...args: unknown[]) => unknown;

  call?: MethodHook<"call">;
  mcall?: MethodHook<"mcall">;
  emit?: MethodHook<"emit">;
  broadcast?: MethodHook<"broadcast">;
  broadcastLocal?: MethodHook<"broadcastLocal">;
  createService?: MethodHook<"createService">;
  destroyService?: MethodHook<"destroyService">;

  /** Not awaited. */
  created?(this: Broker, broker: Broker): unknown;
  starting?(this: Broker, broker: Broker): unknown;
  started?(this: Broker, broker: Broker): unknown;
  stopping?(this: Broker, broker: Broker): unknown;
  stopped?(this: Broker, broker: Broker): unknown;

  /** Not awaited. It may change the schema, whose mixins are already merged. */
  serviceCreating?(this: Broker, service: RunningService, schema: ServiceSchema): unknown;
  /** Not awaited. */
  serviceCreated?(this: Broker, service: RunningService): unknown;
  serviceStarting?(this: Broker, service: RunningService): unknown;
  serviceStarted?(this: Broker, service: RunningService): unknown;
  serviceStopping?(this: Broker, service: RunningService): unknown;
  serviceStopped?(this: Broker, service: RunningService): unknown;
}

interface MiddlewareFunction {
  (this: Broker, next: Next, action: ActionDefinition): (ctx: Context) => unknown;
  /** Hides every function's own `call`, which would keep the hook of that name from being inferred. */
  readonly call: object;
}

/**
 * A Moleculer middleware: an object of hooks, or a function `(handler, action)` that stands for its
 * `localAction`. JavaScript may also pass a function `(broker)` that returns the object; it is left
 * out of this type because a second signature would leave both without inferred parameters.
 */
export type Middleware = MiddlewareHooks | MiddlewareFunction;
