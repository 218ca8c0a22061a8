import type { Broker } from "../common/forward";

const EVENTS = ["SIGINT", "SIGTERM", "beforeExit"] as const;

const brokers = new Set<Broker>();

/** As under Moleculer, the process then ends even if the application has left something open. */
function stopAndExit(): void {
  void Promise.allSettled([...brokers].map((broker) => broker.stop())).then(() => process.exit());
}

/** Has a signal, or the end of all work, stop this broker and then end the process. */
export function followProcess(broker: Broker): void {
  if (brokers.size === 0) for (const event of EVENTS) process.on(event, stopAndExit);
  brokers.add(broker);
}

/** Undoes `followProcess`. */
export function unfollowProcess(broker: Broker): void {
  brokers.delete(broker);
  if (brokers.size === 0) for (const event of EVENTS) process.off(event, stopAndExit);
}
