import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { Middleware } from "../common/schema";
import { Metrics, Tracing } from "./instruments";
import { ActionHook } from "./action-hook";
import { Bulkhead } from "./bulkhead";
import { CircuitBreaker } from "./circuit-breaker";
import { ContextTracker } from "./context-tracker";
import { ActionLogger, TransitLogger } from "./debugging";
import { ErrorHandler } from "./error-handler";
import { Debounce, Throttle } from "./event-rates";
import { Fallback } from "./fallback";
import { HotReload } from "./hot-reload";
import { Retry } from "./retry";
import { Timeout } from "./timeout";
import { Compression, Encryption } from "./transmit";

/** The middlewares that a broker adds after the user's, innermost first. */
export const INTERNAL_MIDDLEWARES: string[] = [
  ...["ActionHook", "Validator", "Bulkhead", "Cacher", "ContextTracker", "CircuitBreaker"],
  ...["Timeout", "Retry", "Fallback", "ErrorHandler", "Tracing", "Metrics", "Debounce", "Throttle"],
];

/** The built-in middlewares. The option `middlewares` can name them. */
export const Middlewares = {
  ActionHook,
  Cacher: (broker: Broker): Middleware | undefined => broker.cacher?.middleware(),
  Validator: (broker: Broker): Middleware | undefined => broker.validator?.middleware?.(broker),
  Bulkhead,
  ContextTracker,
  CircuitBreaker,
  Timeout,
  Retry,
  Fallback,
  ErrorHandler,
  Metrics,
  Tracing,
  Debounce,
  Throttle,
  HotReload,
  Transmit: { Encryption, Compression },
  Debugging: { TransitLogger, ActionLogger },
  /** Lets the option `middlewares` name one of your own. */
  register(name: string, middleware: Middleware | ((broker: Broker) => Middleware)): void {
    (Middlewares as Fields)[name] = middleware;
  },
};
