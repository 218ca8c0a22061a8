import type { Broker } from "../../../core/broker";
import type { Definition } from "../../../core/definitions";
import { BrokerOptionsError } from "../../../core/errors";
import type { Interceptor } from "../../../core/interceptor";
import { show } from "../../../core/names";
import { isThenable } from "../../../core/records";
import { byEventName } from "../older-events";
import { HookInterceptor } from "./hook-interceptor";
import type { MethodDefinition, Middleware } from "./middleware";
import {
  type AnyHook,
  type HookName,
  type ReadMiddleware,
  readMiddleware,
} from "./read-middleware";

/** The broker's methods that a middleware can wrap. */
const METHOD_HOOKS = [
  "call",
  "mcall",
  "emit",
  "broadcast",
  "broadcastLocal",
  "createService",
  "destroyService",
] as const;

type AwaitedHookName =
  | ("starting" | "started" | "stopping" | "stopped")
  | `service${"Starting" | "Started" | "Stopping" | "Stopped"}`;

type Wrapper = (next: unknown, definition?: unknown) => AnyHook;

/** Adapts Moleculer middlewares to the broker. As there, the last of the list is the outermost. */
export class Middlewares {
  /** The `localAction` and `localEvent` hooks, outermost first. */
  readonly incoming: readonly Interceptor[];
  /** The `remoteAction` hooks, outermost first. */
  readonly remote: readonly Interceptor[];
  private readonly list: readonly ReadMiddleware[];

  /** Throws `BrokerOptionsError` for a hook that is not supported. */
  constructor(
    list: readonly Middleware[],
    private readonly broker: Broker,
  ) {
    this.list = list.map((entry, index) => readMiddleware(entry, index, broker));
    this.incoming = [
      ...this.interceptors("localAction", "action"),
      ...this.interceptors("localEvent", "event"),
    ];
    this.remote = this.interceptors("remoteAction", "action");
  }

  /** Wraps the broker's methods in the hooks of their names. A method with none is left as it is. */
  wrapBroker(): void {
    for (const name of METHOD_HOOKS) {
      const method = this.broker[name].bind(this.broker) as AnyHook;
      const wrapped = this.wrappers(name).reduce((next, wrapper) => wrapper(next), method);
      if (wrapped !== method) Object.assign(this.broker, { [name]: byEventName(name, wrapped) });
    }
  }

  /** Wraps a bound method of a service in the `localMethod` hooks. */
  wrapMethod<F>(method: F, definition: MethodDefinition): F {
    const wrappers = this.wrappers("localMethod");
    return wrappers.reduce((next, wrapper) => wrapper(next, definition) as F, method);
  }

  /** Calls a hook that is not awaited. A rejection is logged, since nobody else would handle it. */
  notify(hook: "created" | "serviceCreating" | "serviceCreated", ...args: unknown[]): void {
    for (const { label, hooks } of this.list) {
      const result = hooks[hook]?.(...args);
      if (!isThenable(result)) continue;
      result.then(undefined, (error) =>
        this.broker.logger.error(`${label} failed in '${hook}'.`, error),
      );
    }
  }

  /** Awaits a lifecycle hook of each middleware in turn; those of stopping run last to first. */
  async run(hook: AwaitedHookName, ...args: unknown[]): Promise<void> {
    for (const { hooks } of /stop/i.test(hook) ? this.list.toReversed() : this.list) {
      await hooks[hook]?.(...args);
    }
  }

  private interceptors(hook: HookName, kind: Definition["kind"]): Interceptor[] {
    return this.wrappers(hook)
      .map((wrapper) => new HookInterceptor(kind, wrapper))
      .reverse();
  }

  private wrappers(hook: HookName): Wrapper[] {
    return this.list
      .filter(({ hooks }) => hooks[hook] !== undefined)
      .map(({ label, hooks }) => (next, definition) => {
        const wrapped = hooks[hook]!(next, definition);
        if (typeof wrapped === "function") return wrapped as AnyHook;
        throw new BrokerOptionsError(
          `${label} returned ${show(wrapped)} from '${hook}'. Return a function, or the one it was given.`,
        );
      });
  }
}
