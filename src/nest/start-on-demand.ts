import { AsyncLocalStorage } from "node:async_hooks";
import type { ServiceBroker } from "../index";

const METHODS = ["call", "emit", "broadcast", "waitForServices"] as const;

type Method = (...args: unknown[]) => Promise<unknown>;

/** Puts `wrap`'s functions in place of the broker's calls, events and waits. Returns the undoing. */
function wrapMethods(
  broker: ServiceBroker,
  wrap: (method: Method, name: string) => Method,
): () => void {
  // Middlewares put their wrappers on the instance.
  const own = Object.getOwnPropertyDescriptors(broker);
  const wrappers = METHODS.map(
    (name) => [name, wrap(broker[name].bind(broker) as Method, name)] as const,
  );
  Object.assign(broker, Object.fromEntries(wrappers));
  return () => {
    for (const [name, wrapper] of wrappers) {
      // A test's spy that came later stays.
      if (broker[name] !== wrapper) continue;
      Reflect.deleteProperty(broker, name);
      if (Object.hasOwn(own, name)) Object.defineProperty(broker, name, own[name]);
    }
  };
}

/** Explains the first call, event or wait that comes before the returned function is called. */
export function warnOfEarlyUse(broker: ServiceBroker): () => void {
  let isQuiet = false;
  const restore = wrapMethods(broker, (method, name) => (...args) => {
    if (!isQuiet && broker.state === "created") {
      isQuiet = true;
      broker.logger.warn(
        `broker.${name}() cannot reach a service until every onModuleInit has ended. Move it to onApplicationBootstrap; in a test, await init() first.`,
      );
    }
    return method(...args);
  });
  return () => {
    isQuiet = true;
    restore();
  };
}

/**
 * Has the broker's calls, events and waits start it and wait for that, so that a hook of Nest's can
 * use it. Returns the function that starts it in any case. After the start they are as they were.
 */
export function startOnDemand(broker: ServiceBroker): () => Promise<void> {
  // A `started` hook must not wait for the start that it is part of.
  const starting = new AsyncLocalStorage<true>();
  let started: Promise<void> | undefined;
  let isOver = false;

  const end = (): void => {
    isOver = true;
    starting.disable();
    restore();
  };
  const restore = wrapMethods(broker, (method) => (...args) => {
    if (isOver || starting.getStore()) return method(...args);
    started ??= starting.run(true, () => broker.start()).finally(end);
    return started.then(() => method(...args));
  });
  return () => {
    if (started !== undefined) return started;
    end();
    return broker.start();
  };
}
