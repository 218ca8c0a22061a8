import get from "lodash/get";
import { BrokerOptionsError } from "../common/errors";
import type { Broker } from "../common/forward";
import { isFunction, isObject } from "../common/helpers";
import type { Fields, Loose, LooseFunction } from "../common/loose";
import type { Middleware } from "../common/schema";
import { Middlewares } from "../middlewares";
import type { CallPromise } from "../services/context";

/** A middleware, the name of a built-in one, or a function that makes one. */
export type MiddlewareSource = Middleware | string | ((broker: Broker) => Middleware | undefined);

/** The order in which hooks run; default: that of the list. */
export interface HookOrder {
  reverse?: boolean;
}

/** Makes a `call` hook keep `promise.ctx`, through which a nested call's meta comes back. */
function keepingContext(hook: LooseFunction): LooseFunction {
  return function (this: unknown, next: LooseFunction) {
    type Slot = { inner?: CallPromise };
    /** For a hook that awaits before it calls `next`: the call is known again by its options. */
    const later = new WeakMap<object, Slot>();
    let current: Slot | undefined;
    const wrapped: LooseFunction = hook.call(this, (...args: Loose[]) => {
      const slot = later.get(args[2]) ?? current ?? {};
      return (slot.inner = next(...args));
    });
    return function (this: unknown, ...args: Loose[]) {
      const outer = current;
      const slot: Slot = (current = {});
      let call: CallPromise;
      try {
        call = wrapped.apply(this, args);
      } finally {
        current = outer;
      }
      if (call === slot.inner || !isObject(call)) return call;
      if (slot.inner === undefined && isObject(args[2])) later.set(args[2], slot);
      let { ctx } = call;
      return Object.defineProperty(call, "ctx", {
        configurable: true,
        get: () => ctx ?? slot.inner?.ctx,
        set: (value) => void (ctx = value),
      });
    };
  };
}

/** A broker's middlewares. Add-ons may use it for hooks of their own. */
export class MiddlewareHandler {
  readonly list: Middleware[] = [];
  /** The functions of each hook, in the order of the list. */
  readonly registeredHooks: Record<string, LooseFunction[]> = {};

  constructor(readonly broker: Broker) {}

  /** Adds a middleware. It wraps the handlers that are built from then on. */
  add(source: MiddlewareSource | null | undefined | false): void {
    const named: unknown = typeof source === "string" ? get(Middlewares, source) : source;
    if (source && !named) {
      throw new BrokerOptionsError(`No built-in middleware is named '${source as string}'.`, {
        type: source,
      });
    }
    const middleware: unknown = isFunction(named) ? named.call(this.broker, this.broker) : named;
    if (!middleware) return;
    if (!isObject(middleware)) {
      const type = typeof middleware;
      throw new BrokerOptionsError(`A middleware must be an object of hooks, not a ${type}.`, {
        type,
      });
    }
    for (const [name, hook] of Object.entries(middleware)) {
      if (!isFunction(hook)) continue;
      this.registeredHooks[name] = [
        ...this.hooks(name),
        name === "call" ? keepingContext(hook) : hook,
      ];
    }
    this.list.push(middleware);
  }

  count(): number {
    return this.list.length;
  }

  /** Wraps a handler in the hooks of one name, which also get its `definition`. */
  wrapHandler<F extends LooseFunction>(name: string, handler: F, definition?: Fields): F {
    return this.hooks(name).reduce<F>(
      (next, hook) => hook.call(this.broker, next, definition),
      handler,
    );
  }

  /** Wraps a method in the hooks of one name. With none, it is returned as it is. */
  wrapMethod<F extends LooseFunction>(
    name: string,
    method: F,
    self: object = this.broker,
    order?: HookOrder,
  ): F {
    const hooks = this.hooks(name, order);
    if (hooks.length === 0) return method;
    return hooks.reduce<F>((next, hook) => hook.call(self, next), method.bind(self) as F);
  }

  /** Awaits the hooks of one name in turn. */
  async callHandlers(name: string, args: unknown[], order?: HookOrder): Promise<void> {
    for (const hook of this.hooks(name, order)) await hook.apply(this.broker, args);
  }

  /** Calls the hooks of one name, and returns their results; undefined if there are none. */
  callSyncHandlers(name: string, args: unknown[], order?: HookOrder): Loose[] | undefined {
    const results = this.hooks(name, order).map((hook) => hook.apply(this.broker, args));
    return results.length > 0 ? results : undefined;
  }

  private hooks(name: string, order?: HookOrder): readonly LooseFunction[] {
    const hooks = Object.hasOwn(this.registeredHooks, name) ? this.registeredHooks[name]! : [];
    return order?.reverse ? hooks.toReversed() : hooks;
  }
}
