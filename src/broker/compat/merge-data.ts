import { isPlainObject, type Values } from "../../core/records";

// A Standard Schema may be an object literal, but its parts mean nothing apart from each other.
function isData(value: unknown): value is Values {
  return isPlainObject(value) && !("~standard" in value);
}

/** The own entries of `source`, without the one key that would set a prototype. */
export function entriesOf(source: object): [string, unknown][] {
  return Object.entries(source).filter(([key]) => key !== "__proto__");
}

/** A deep copy of object literals and arrays, cycles included. Anything else is shared. */
function copyData<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (!Array.isArray(value) && !isData(value)) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const copy = (Array.isArray(value) ? [] : {}) as Values;
  copies.set(value, copy);
  for (const [key, item] of entriesOf(value)) copy[key] = copyData(item, copies);
  return copy as T;
}

/** An object of the same class as `instance`, with copies of its data. */
export function copyInstance(instance: object): object {
  const copy = Object.create(Object.getPrototypeOf(instance) as object | null) as object;
  return Object.assign(copy, copyData({ ...instance }));
}

/** A copy of `over`, with `base` filling its gaps at every depth. Arrays are not merged. */
export function mergeData(base: unknown, over: unknown, path: readonly unknown[] = []): unknown {
  if (over === undefined) return base;
  if (!isData(base) || !isData(over) || path.includes(over)) return copyData(over);
  const result = { ...base };
  for (const [key, value] of entriesOf(over)) {
    const beneath = Object.hasOwn(base, key) ? base[key] : undefined;
    result[key] = mergeData(beneath, value, [...path, over]);
  }
  return result;
}
