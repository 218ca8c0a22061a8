import type { EventOptionsFor } from "./call-options";
import type { Input } from "./client";
import { ServiceSchemaError } from "./errors";
import { isName, NAME_RULE, show } from "./names";
import { type Class, isRecord, type Values } from "./records";
import { BOOLEAN, findProblem, FUNCTION, objectRule } from "./settings";

declare const payloads: unique symbol;

/** An event whose handlers receive `P`, and whose senders give `S`. `defineEvent` makes one. */
export interface DefinedEvent<P = unknown, S = P> {
  readonly name: string;
  readonly params?: Class | Values;
  readonly durable?: boolean;
  readonly key?: (payload: never) => string | number | undefined;
  /** Only the compiler sees it. */
  readonly [payloads]: { received: P; sent: S };
}

/** Options of `defineEvent`, for an event whose senders give `S`. */
export interface DefineEventOptions<S = unknown> {
  /** Stores each event until every group has handled it. Default false. */
  durable?: boolean;
  /** Gives a durable event its ordering key. Default: none, and no order is kept. */
  key?: (payload: S) => string | number | undefined;
}

/** `S`, in a form that the compiler infers nothing from, so that the definition alone decides it. */
export type Payload<S> = [S][S extends unknown ? 0 : never];

interface TypedSchema<S, P> {
  readonly "~standard": { readonly types?: { readonly input: S; readonly output: P } | undefined };
}

const OPTIONS = objectRule({
  params: {
    accepts: (value) => typeof value === "object" || typeof value === "function",
    expected: "a DTO class, a Standard Schema or a fastest-validator schema",
  },
  durable: BOOLEAN,
  key: FUNCTION,
});

function problemOf(name: unknown, options: Values): string | undefined {
  if (!isName(name)) return `the name is not valid; ${NAME_RULE}.`;
  const problem = findProblem("options", options, OPTIONS);
  if (problem !== undefined) return problem;
  if ("params" in options && options.params === undefined)
    return "'params' is undefined. Check whether two files import each other.";
  if (options.key && !options.durable)
    return "only a durable event has a 'key'. Add durable: true.";
  return undefined;
}

/** Defines an event whose payload is checked by a Standard Schema, and has its types. */
export function defineEvent<S, P>(
  name: string,
  options: DefineEventOptions<S> & { params: TypedSchema<S, P> },
): DefinedEvent<P, S>;
/** Defines an event whose payload is a DTO class, for `emit` and `@Event` to be checked against. */
export function defineEvent<P>(
  name: string,
  options: DefineEventOptions<Input<P>> & { params: Class<P> },
): DefinedEvent<P, Input<P>>;
/** Defines an event with the payload type `P`. `params` may hold a fastest-validator schema. */
export function defineEvent<P = unknown>(
  name: string,
  options?: DefineEventOptions<P> & { params?: object },
): DefinedEvent<P>;
export function defineEvent(name: string, options: object = {}): DefinedEvent {
  const problem = problemOf(name, options as Values);
  if (problem !== undefined) throw new ServiceSchemaError(`defineEvent(${show(name)}): ${problem}`);
  return Object.freeze({ ...options, name }) as DefinedEvent;
}

/** Whether `value` is an event's definition rather than its name. */
export function isDefinedEvent(value: unknown): value is DefinedEvent {
  return isRecord(value) && typeof value.name === "string";
}

/** The options of an emit, with what the event's definition adds to them. */
export function optionsFor<C>(
  { durable, key }: DefinedEvent,
  payload: unknown,
  given: EventOptionsFor<C> | undefined,
): EventOptionsFor<C> | undefined {
  if (!durable) return given;
  return { ...given, durable: given?.durable ?? true, key: given?.key ?? key?.(payload as never) };
}
