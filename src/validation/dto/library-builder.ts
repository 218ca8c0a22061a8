import { plainToInstance } from "class-transformer";
import { type Class, isPlainObject, type Values } from "../../core/records";
import { invalid } from "../issues";
import { copyData, MAX_DEPTH } from "../plain-data";

/** Most keys of one object that class-transformer is given: its time grows with their square. */
const MAX_KEYS = 10_000;

/** class-transformer would take a `constructor` key for the class to build. */
function safeKeys(object: Values): string[] {
  const keys = Object.keys(object);
  if (keys.length <= MAX_KEYS) return keys.filter((key) => key !== "constructor");
  const message = `an object in params must not have more than ${MAX_KEYS} keys`;
  throw invalid([{ field: "", type: "maxKeys", message }]);
}

/** Removes the fields that `useDefineForClassFields` declares as `undefined`. */
function dropUnset(instance: Values): void {
  for (const key in instance) if (instance[key] === undefined) delete instance[key];
}

function dropUnsetWithin(value: unknown, depth: number): void {
  if (typeof value !== "object" || value === null || depth >= MAX_DEPTH) return;
  if (ArrayBuffer.isView(value)) return;
  const isCollection = Array.isArray(value) || value instanceof Set || value instanceof Map;
  if (!isCollection && !isPlainObject(value) && !Object.isSealed(value)) dropUnset(value as Values);
  for (const item of isCollection ? value.values() : Object.values(value)) {
    dropUnsetWithin(item, depth + 1);
  }
}

/**
 * Builds an instance with class-transformer itself, for a bundle in which its metadata cannot be
 * read. It is given a copy, as it may change its input.
 */
export function buildWithLibrary(type: Class, input: Values): Values {
  const copy = copyData({ ...input }, 0, safeKeys);
  const instance = plainToInstance(type, copy, { exposeDefaultValues: true });
  dropUnsetWithin(instance, 0);
  return instance as Values;
}
