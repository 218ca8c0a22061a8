import type { Context } from "../../core/context";
import type { Definition } from "../../core/definitions";
import { asError } from "../../core/errors";
import type { Interceptor, Next } from "../../core/interceptor";
import { isDurable, isSchedule } from "./durable-schema";

/** On the copy of a durable event that goes to plain listeners, this header holds the event's ID. */
export const STORED_HEADER = "$stored";

/**
 * The first step of a durable handler or a schedule. It reports the outcome of a run that the store
 * has started, and decides what a plain event may do there.
 */
export class DurableGate implements Interceptor {
  appliesTo(definition: Definition): boolean {
    return isDurable(definition) || isSchedule(definition);
  }

  intercept(ctx: Context, next: Next): unknown {
    const { onOutcome, event, eventName } = ctx;
    if (onOutcome !== undefined) {
      return next(ctx).then(
        () => onOutcome(),
        (error: unknown) => onOutcome(asError(error)),
      );
    }
    if (isSchedule(event!) || eventName!.startsWith("$")) return undefined;
    if (ctx.rawHeaders?.[STORED_HEADER] === ctx.id) return undefined;
    ctx.broker.mistakes.warnOnce(
      `The event '${eventName}' came from node '${ctx.nodeID}' without being stored. Its durable handler in '${event!.group}' runs once, with no retry or dead letter. Emit it with { durable: true }.`,
      `plain event for ${event!.group} ${event!.name}`,
    );
    return next(ctx);
  }
}
