// Moleculer's classes have members whose work the engine does in its own way. A program that calls,
// reads, replaces or overrides one is told so, with the member's name and the alternative.
import { unsupported } from "./part-table";

/** Members that a class lacks for one reason. Names are separated by spaces. */
export interface Absence {
  methods?: string;
  values?: string;
  /** A sentence that says what to do instead. */
  instead: string;
}

/** By prototype, the alternative to each member that it lacks. */
const lacking = new WeakMap<object, Map<string, string>>();

/** Declares what a class lacks. `owner` is what a program calls its instances. */
export function lacks(Class: { prototype: object }, owner: string, ...absences: Absence[]): void {
  const { prototype } = Class;
  const known = new Map<string, string>();
  lacking.set(prototype, known);
  for (const { methods, values, instead } of absences) {
    const define = (name: string, isMethod: boolean): void => {
      const refuse = (): never => {
        throw unsupported(`'${owner}.${name}'`, instead);
      };
      const get = isMethod ? (): unknown => refuse : refuse;
      Object.defineProperty(prototype, name, { configurable: true, get, set: refuse });
      known.set(name, instead);
    };
    for (const name of methods?.split(" ") ?? []) define(name, true);
    for (const name of values?.split(" ") ?? []) define(name, false);
  }
}

/** Throws if a user's subclass overrides a member that would never be called. Returns `part`. */
export function refuseOverrides<T extends object>(part: T): T {
  const below: object[] = [];
  for (let level: object | null = part; level !== null; level = Reflect.getPrototypeOf(level)) {
    for (const [name, instead] of lacking.get(level) ?? []) {
      if (!below.some((each) => Object.hasOwn(each, name))) continue;
      throw unsupported(`Overriding '${name}' in ${part.constructor.name}`, instead);
    }
    if (!lacking.has(level)) below.push(level);
  }
  return part;
}
