import { type ClassTransformOptions, plainToInstance } from "class-transformer";
import { validate, type ValidationError } from "class-validator";
import type { ValidationIssue } from "../../core/errors";
import { type Class, isPlainObject, type Values } from "../../core/records";
import { invalid, pathOf } from "../issues";
import { copyData, MAX_DEPTH } from "../plain-data";

/** Most keys of one object that class-transformer is given: its time grows with their square. */
const MAX_KEYS = 10_000;

/** An explicit `undefined` leaves the default in place, as it does once JSON has dropped it. */
export const TRANSFORM_OPTIONS: ClassTransformOptions = { exposeDefaultValues: true };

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

/** Builds an instance with class-transformer, from a copy, as it may change its input. */
export function buildWithLibrary(type: Class, input: Values, depth: number): unknown {
  const copy = copyData({ ...input }, depth, safeKeys);
  const instance = plainToInstance(type, copy, TRANSFORM_OPTIONS);
  dropUnsetWithin(instance, depth);
  return instance;
}

function issuesOf(errors: ValidationError[], parent: string): ValidationIssue[] {
  return errors.flatMap(({ property, constraints = {}, children = [] }) => {
    const field = pathOf(parent, property ?? "");
    const own = Object.entries(constraints).map(([type, message]) => ({ field, type, message }));
    return [...own, ...issuesOf(children, field)];
  });
}

/** Checks an instance with class-validator, which also removes its unknown properties. */
export async function verifyWithLibrary(instance: object, field: string): Promise<object> {
  const errors = await validate(instance, { whitelist: true, forbidUnknownValues: true });
  if (errors.length > 0) throw invalid(issuesOf(errors, field));
  return instance;
}
