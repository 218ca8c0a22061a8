import type { Logger } from "../../core/logger";
import type { Broker } from "../common/forward";

/** Where the Event reporter and the Event exporter send their data. */
export interface EventTargetOptions {
  /** The event's name. */
  eventName: string;
  /** Whether every listener gets the event, and not one of each group. Default false. */
  broadcast: boolean;
  /** The groups that get the event. Default: all. */
  groups: string | string[] | null;
}

/** Sends `payload` as an event. A failure is logged, because nobody awaits it. */
export async function publish(
  { broker, logger }: { broker: Broker; logger: Logger },
  { eventName, broadcast, groups }: EventTargetOptions,
  payload: unknown,
): Promise<void> {
  try {
    await broker[broadcast ? "broadcast" : "emit"](eventName, payload, { groups });
  } catch (error) {
    logger.warn(`The event '${eventName}' could not be sent.`, error);
  }
}
