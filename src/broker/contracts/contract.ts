import { defined, type JsonSchema } from "../../validation/json-schema/json-schema";
import { isRecord, toList, type Values } from "../../core/records";
import type { DeclaredError } from "../../core/schema";

/** What actions and event handlers have in common. A schema is absent if nothing is known. */
interface HandlerContract {
  /** An action's full name, or an event's name or pattern. */
  name: string;
  /** The full name of its service. */
  service: string;
  description?: string;
  /** What a caller sends, or the event's payload. */
  params?: JsonSchema;
  /** The headers that the handler takes as parameters. */
  headers?: JsonSchema;
  /** The keys of the meta that the handler takes as parameters. */
  meta?: JsonSchema;
}

/** What an action accepts, and what it answers with. */
export interface ActionContract extends HandlerContract {
  result?: JsonSchema;
  /** The errors that the action declares. */
  errors: DeclaredError[];
}

/** What one handler of an event accepts. */
export interface EventContract extends HandlerContract {
  group: string;
  durable: boolean;
}

/** What `broker.describe()` and `$node.schemas` give. */
export interface Contracts {
  actions: ActionContract[];
  events: EventContract[];
}

/** Narrows a description. Without a field, everything that other nodes may use is described. */
export interface ContractQuery {
  /** A service's full name. */
  service?: string;
  /** An action's full name. Unless `event` is set too, no events are described. */
  action?: string;
  /** The name or pattern that a handler listens to. Unless `action` is set too, no actions are described. */
  event?: string;
}

/** Whether `query` asks for a handler. The framework's own, whose names start with `$`, are never listed. */
export function isAsked(
  query: ContractQuery,
  kind: "action" | "event",
  service: string,
  name: string,
): boolean {
  if (name.startsWith("$") || service.startsWith("$")) return false;
  if (query.service !== undefined && query.service !== service) return false;
  return query[kind] === name || (query.action === undefined && query.event === undefined);
}

/** The field `description` of a handler, if it is text. */
export function descriptionIn({ description }: Values): { description?: string } {
  return typeof description === "string" ? { description } : {};
}

/** The entries of an action's field `errors` that have the form of a declared error. */
export function errorsIn({ errors }: Values): DeclaredError[] {
  return toList(errors)
    .filter(isRecord)
    .filter(({ code }) => Number.isInteger(code))
    .map((error) => ({
      code: error.code as number,
      ...defined({ type: typeof error.type === "string" ? error.type : undefined }),
      ...descriptionIn(error),
    }));
}
