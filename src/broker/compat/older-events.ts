import type { Context } from "../../core/context";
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

/** Warns of Moleculer's settings of an event handler that have no effect here. */
export function warnOfIgnoredFields(definition: EventDefinition, logger: Logger): void {
  for (const field of ["throttle", "debounce"]) {
    if (!definition[field]) continue;
    logger.warn(`'${field}' of the event '${definition.name}' is not supported and is ignored.`);
  }
}
