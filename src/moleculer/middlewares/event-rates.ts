import type { AnyService, Broker } from "../common/forward";
import type { Definition, Middleware } from "../common/schema";

/** Runs a handler with `throttle` at most once in that many milliseconds, and drops the rest. */
export function Throttle(broker: Broker): Middleware {
  return {
    name: "Throttle",
    localEvent(next, { throttle }: Definition) {
      if (!(throttle > 0)) return next;
      let closedUntil = -Infinity;
      return (ctx) => {
        if (Date.now() < closedUntil) return broker.Promise.resolve();
        closedUntil = Date.now() + Number(throttle);
        return next(ctx);
      };
    },
  };
}

/** Runs a handler with `debounce` once no event has come for that many milliseconds. */
export function Debounce(broker: Broker): Middleware {
  /** What runs each waiting event now. */
  const waiting = new Map<() => Promise<unknown>, AnyService>();
  return {
    name: "Debounce",
    localEvent(next, { debounce, service }: Definition) {
      if (!(debounce > 0)) return next;
      let timer: NodeJS.Timeout | undefined;
      let latest: Parameters<typeof next>[0];
      const run = (): Promise<unknown> => {
        clearTimeout(timer);
        waiting.delete(run);
        return next(latest).catch((error: unknown) => service.logger.error(error));
      };
      return (ctx) => {
        clearTimeout(timer);
        latest = ctx;
        timer = setTimeout(() => void run(), debounce);
        waiting.set(run, service);
        return broker.Promise.resolve();
      };
    },
    serviceStopping: (stopping) =>
      Promise.all([...waiting].flatMap(([run, service]) => (service === stopping ? [run()] : []))),
  };
}
