import type { Context } from "../core/context";
import { type DefinedEvent, isDefinedEvent } from "../core/defined-event";
import type { Class, Values } from "../core/records";
import type { ActionFields, EventFields } from "../core/schema";
import { noteMethod, requireParentheses } from "./annotations";

interface ExtraFields {
  /** Fields of your own, for interceptors and gateways. They are advertised to other nodes. */
  extra?: Values;
}

/** Options of `@Action`: the fields of an action's schema. */
export interface ActionOptions extends Omit<ActionFields, "method" | "bindings">, ExtraFields {}

/** Options of `@Event`. */
export interface EventHandlerOptions
  extends Omit<EventFields, "name" | "context" | "method" | "bindings">, ExtraFields {}

/** A decorator for a method that takes the payload `P` first, or a `Context` of it. */
export type EventDecorator<P> = <
  Method extends
    | ((payload: P, ...others: never[]) => unknown)
    | ((ctx: Context<P, never, never>, ...others: never[]) => unknown),
>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<Method>,
) => void;

/** The same options, where the params are a list of DTOs: `{ params: [Line] }`. */
type ForList<Options> = Omit<Options, "params"> & { params: readonly [Class] };

/** Makes a method an action, named after the method by default. */
export function Action(
  options: string | ActionOptions | ForList<ActionOptions> = {},
): MethodDecorator {
  requireParentheses("Action", options);
  return (target, key) => {
    const { actions } = noteMethod("Action", target, key);
    actions.unshift(typeof options === "string" ? { name: options } : options);
  };
}

/** Runs a method for each event of a definition, whose payload type the method must accept. */
export function Event<P>(
  event: DefinedEvent<P, unknown>,
  options?: EventHandlerOptions,
): EventDecorator<P>;
/**
 * Runs a method for each event that matches `pattern`, where `*` is one segment and `**` any
 * number. A method may have several.
 */
export function Event(
  pattern: string,
  options?: EventHandlerOptions | ForList<EventHandlerOptions>,
): MethodDecorator;
export function Event(
  pattern: string | DefinedEvent,
  options: EventHandlerOptions | ForList<EventHandlerOptions> = {},
): MethodDecorator {
  requireParentheses("Event", pattern);
  if (isDefinedEvent(pattern)) {
    const { name, params, durable } = pattern;
    return Event(name, {
      ...(params && { params }),
      ...(durable && { durable }),
      ...options,
    } as EventHandlerOptions);
  }
  return (target, key) => {
    noteMethod("Event", target, key).events.unshift({ pattern, options });
  };
}
