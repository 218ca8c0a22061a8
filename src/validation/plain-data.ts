import { isPlainObject, type Values } from "../core/records";
import { invalid } from "./issues";

/** Deepest nesting of objects and arrays that is copied; it also ends a circular value. */
export const MAX_DEPTH = 64;

/** Throws a `ValidationError` past `MAX_DEPTH`. */
export function checkDepth(depth: number): void {
  if (depth < MAX_DEPTH) return;
  const message = `params must not be circular or nested more than ${MAX_DEPTH} levels deep`;
  throw invalid([{ field: "", type: "maxDepth", message }]);
}

/**
 * Copies arrays and object literals at every level, and shares all else. `keysOf` picks the keys;
 * `__proto__` is always left out.
 */
export function copyData(
  value: unknown,
  depth = 0,
  keysOf: (object: Values) => string[] = Object.keys,
): unknown {
  if (typeof value !== "object" || value === null) return value;
  checkDepth(depth);
  if (Array.isArray(value)) return value.map((item) => copyData(item, depth + 1, keysOf));
  if (!isPlainObject(value)) return value;
  const copy: Values = {};
  for (const key of keysOf(value)) {
    if (key !== "__proto__") copy[key] = copyData(value[key], depth + 1, keysOf);
  }
  return copy;
}
