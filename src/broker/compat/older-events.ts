import { type Context, type EventTarget, toEventOptions } from "../../core/context";
import { isDefinedEvent, optionsFor } from "../../core/defined-event";
import type { EventDefinition } from "../../core/definitions";
import type { Logger } from "../../core/logger";
import type { LegacyEventHandler } from "../../core/schema";

/**
 * An event's bound `handler` as a function of the context. An older one takes
 * `(payload, sender, eventName)`; `isLegacy` says whether that is the broker's default.
 */
export function takingContext(
  handler: (ctx: Context) => unknown,
  { context }: EventDefinition,
  isLegacy: boolean,
): (ctx: Context) => unknown {
  if (context ?? !isLegacy) return handler;
  const legacy = handler as OmitThisParameter<LegacyEventHandler>;
  return (ctx) => legacy(ctx.params, ctx.nodeID!, ctx.eventName!);
}

/** A broker method that middlewares have wrapped. They know an event by its name, not its definition. */
export function byEventName(
  method: string,
  wrapped: (...args: unknown[]) => unknown,
): typeof wrapped {
  if (method !== "emit" && !method.startsWith("broadcast")) return wrapped;
  return (...args) => {
    const [event, payload, target] = args;
    if (!isDefinedEvent(event)) return wrapped(...args);
    return wrapped(
      event.name,
      payload,
      optionsFor(event, payload, toEventOptions(target as EventTarget)),
    );
  };
}

/** Warns of Moleculer's settings of an event handler that have no effect here. */
export function warnOfIgnoredFields(definition: EventDefinition, logger: Logger): void {
  for (const field of ["throttle", "debounce"]) {
    if (!definition[field]) continue;
    logger.warn(`'${field}' of the event '${definition.name}' is not supported and is ignored.`);
  }
}
