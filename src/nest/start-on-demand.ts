import { AsyncLocalStorage } from "node:async_hooks";
import type { ServiceBroker } from "../index";

const METHODS = ["call", "emit", "broadcast", "waitForServices"] as const;

/**
 * Has the broker's calls, events and waits start it and wait for that, so that a hook of Nest's can
 * use it. Returns the function that starts it in any case. After the start they are as they were.
 */
export function startOnDemand(broker: ServiceBroker): () => Promise<void> {
  // Middlewares put their wrappers on the instance.
  const own = Object.getOwnPropertyDescriptors(broker);
  // A `started` hook must not wait for the start that it is part of.
  const starting = new AsyncLocalStorage<true>();
  let started: Promise<void> | undefined;

  const restore = (): void => {
    starting.disable();
    for (const name of METHODS) {
      Reflect.deleteProperty(broker, name);
      if (Object.hasOwn(own, name)) Object.defineProperty(broker, name, own[name]);
    }
  };
  for (const name of METHODS) {
    const method = broker[name].bind(broker) as (...args: unknown[]) => Promise<unknown>;
    const early = (...args: unknown[]): Promise<unknown> => {
      if (starting.getStore()) return method(...args);
      started ??= starting.run(true, () => broker.start()).finally(restore);
      return started.then(() => method(...args));
    };
    Object.assign(broker, { [name]: early });
  }
  return () => {
    if (started !== undefined) return started;
    restore();
    return broker.start();
  };
}
