import type { Broker } from "../../../core/broker";
import { BrokerOptionsError } from "../../../core/errors";
import { show } from "../../../core/names";
import { isRecord, isThenable } from "../../../core/records";
import type { MiddlewareHooks } from "./middleware";

/** The name of a supported hook. */
export type HookName = Exclude<keyof MiddlewareHooks, "name">;

/** Any hook, with the broker as `this`. */
export type AnyHook = (...args: unknown[]) => unknown;

/** A middleware whose hooks are checked and bound. */
export interface ReadMiddleware {
  /** How error messages name it. */
  readonly label: string;
  readonly hooks: Partial<Record<HookName, AnyHook>>;
}

const HOOKS = [
  ...(["localAction", "localEvent", "remoteAction", "localMethod"] as const),
  ...(["call", "mcall", "emit", "broadcast", "broadcastLocal"] as const),
  ...(["created", "starting", "started", "stopping", "stopped"] as const),
  ...(["createService", "serviceCreating", "serviceCreated", "destroyService"] as const),
  ...(["serviceStarting", "serviceStarted", "serviceStopping", "serviceStopped"] as const),
] satisfies HookName[];

/** A function of one parameter may be `(broker) => hooks` or `(handler) => handler`: ask it. */
function toHooks(middleware: unknown, broker: Broker): unknown {
  if (typeof middleware !== "function") return middleware;
  if (/^class\b/.test(String(middleware))) return middleware.prototype;
  const result: unknown = middleware.length < 2 ? middleware.call(broker, broker) : middleware;
  const wrapsHandlers = typeof result === "function" || result === broker;
  return wrapsHandlers ? { name: middleware.name, localAction: middleware } : (result ?? {});
}

/** Reads the entry at `index` of the `middlewares` option, and refuses what cannot be honoured. */
export function readMiddleware(entry: unknown, index: number, broker: Broker): ReadMiddleware {
  const given = toHooks(entry || {}, broker);
  if (!isRecord(given)) {
    throw new BrokerOptionsError(
      `'middlewares[${index}]' must be an object of hooks or a function, but is ${show(given)}. Moleculer's built-in middlewares cannot be named.`,
    );
  }
  const label = given.name ? `The middleware ${show(given.name)}` : `'middlewares[${index}]'`;
  if (typeof given.intercept === "function") {
    throw new BrokerOptionsError(`${label} is an interceptor. List it under 'interceptors'.`);
  }
  // Hooks that would never run may be the ones that guard the actions.
  if (isThenable(given) || HOOKS.some((key) => key in given && !Object.keys(given).includes(key))) {
    throw new BrokerOptionsError(
      `${label} is ${isThenable(given) ? "a promise" : "built from a class"}. Give a plain object of hooks, or a function that returns one.`,
    );
  }
  const hooks: ReadMiddleware["hooks"] = {};
  for (const [key, hook] of Object.entries(given)) {
    if (typeof hook !== "function") continue;
    if (!HOOKS.includes(key as HookName)) {
      throw new BrokerOptionsError(
        `${label} has the hook ${show(key)}, which is not supported. The supported hooks are ${HOOKS.join(", ")}.`,
        { hook: key },
      );
    }
    hooks[key as HookName] = (hook as AnyHook).bind(broker);
  }
  return { label, hooks };
}
