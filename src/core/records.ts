/** An object of named values, such as meta, headers or settings. */
export type Values = Record<string, unknown>;

/** Any class whose instances are `T`. */
export type Class<T = unknown> = new (...args: never[]) => T;

/** Whether `value` is an object other than an array. */
export function isRecord(value: unknown): value is Values {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Whether `value` is an object literal, from this realm or another (Jest runs code in its own). */
export function isPlainObject(value: unknown): value is Values {
  if (!isRecord(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether `value` can be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === "function";
}

/** Copies `source` into `target`. Never sets a prototype, and leaves a frozen target alone. */
export function mergeInto(target: Values, source: Values): void {
  // Not `for in`: with a second object read by its keys, Node 24 deoptimizes it over and over.
  for (const key of Object.keys(source ?? {})) {
    const value = source[key];
    if (key === "__proto__" || target[key] === value) continue;
    try {
      target[key] = value;
    } catch {
      // `Reflect.set` would not throw for a frozen target, but is several times slower.
    }
  }
}

/** Spread first in `combined`, so that its literal does not begin with an object. */
const NOTHING = undefined as object | undefined;

/**
 * The same as `{ ...base, ...changes }`. On Node 20, a key added to a literal that begins with the
 * spread of an object makes a new hidden class each time, which costs more than a whole local call.
 */
export function combined<A extends object, B extends object = object>(
  base: A | undefined,
  changes?: B,
): A & B {
  if (base === undefined || changes === undefined) {
    return { ...NOTHING, ...(base ?? changes) } as A & B;
  }
  return { ...NOTHING, ...base, ...changes };
}

/** One value or several, as a list. */
export function toList<T>(value: T | readonly T[] | null | undefined): readonly T[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

type Reader = (source: unknown) => unknown;

function keyReader(key: string): Reader {
  if (key in Object.prototype) {
    return (source) => (isRecord(source) && Object.hasOwn(source, key) ? source[key] : undefined);
  }
  return (source) =>
    typeof source === "object" && source !== null ? (source as Values)[key] : undefined;
}

/**
 * Compiles a reader for a key or a dotted path. A key that itself contains the dots wins, and
 * members of `Object.prototype` are never returned.
 */
export function pathReader(path: string): Reader {
  const whole = keyReader(path);
  if (!path.includes(".")) return whole;
  const steps = path.split(".").map(keyReader);
  return (source) => {
    const direct = whole(source);
    return direct !== undefined ? direct : steps.reduce((value, step) => step(value), source);
  };
}
