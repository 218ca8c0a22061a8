import { readPartType } from "../../core/names";
import { BrokerOptionsError } from "./errors";
import type { Fields, Loose } from "./loose";

/** The members that every table of classes, such as `Cachers`, has beside the classes. */
export interface PartTable<T> {
  /** The part that a broker option describes. */
  resolve(option?: Loose): T;
  /** Lets the broker option name a class of your own. */
  register(name: string, Class: Loose): void;
}

/** Gives a table of classes its `resolve` and `register`. */
export function partTable<C extends object, T>(
  classes: C,
  resolve: (option?: Loose) => T,
): C & PartTable<T> {
  const register = (name: string, Class: unknown): void => {
    (classes as Fields)[name] = Class;
  };
  return Object.assign(classes, { resolve, register });
}

/** The class of this name, in any letter case. Throws, listing the choices, if there is none. */
export function classNamed(table: object, kind: string, type: unknown): Loose {
  const names = Object.keys(table).filter((name) => name !== "resolve" && name !== "register");
  const found = names.find((name) => name.toLowerCase() === String(type).toLowerCase());
  if (found !== undefined) return (table as Fields)[found];
  // A URL may hold a password, so only its scheme is repeated.
  const shown = /^[\w-]+$/.test(String(type)) ? type : readPartType(String(type)).name;
  const choices = names.filter((name) => name !== "Base").join(", ");
  throw new BrokerOptionsError(
    `Invalid ${kind} type '${String(shown)}'. Use one of ${choices}, or a class of your own.`,
    { type: shown },
  );
}

/** The error for a feature of Moleculer that the mode lacks. */
export function unsupported(feature: string, instead: string): BrokerOptionsError {
  return new BrokerOptionsError(`${feature} is not supported in Moleculer mode. ${instead}`, {
    feature,
  });
}
