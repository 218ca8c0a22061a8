import { ValidationError } from "../../index";
import { isRecord, show, type Values } from "../json-values";

/** Throws unless the value at `path` is allowed. */
export type Check = (value: unknown, path: string) => void;

/** The checks of an object's fields, by name. */
export type Fields = Readonly<Record<string, Check>>;

/** Throws the 422 for a mistake at `field` of a registration. */
export function refuse(field: string, problem: string, type = "invalid"): never {
  const message = `${field === "" ? "The schema" : JSON.stringify(field)} ${problem}`;
  throw new ValidationError(message, null, [{ field, type, message }]);
}

/** The dotted path of `key` beneath `path`. */
export function pathOf(path: string, key: string | number): string {
  const step = String(key).slice(0, 200);
  return path === "" ? step : `${path}.${step}`;
}

/** Allows the values that pass `test`. */
export function must(expected: string, test: (value: unknown) => boolean): Check {
  return (value, path) => {
    if (!test(value)) refuse(path, `must be ${expected}, but is ${show(value)}.`);
  };
}

/** Allows a list whose items all pass `check`. */
export function listOf(check: Check): Check {
  return (value, path) => {
    if (!Array.isArray(value)) refuse(path, `must be a list, but is ${show(value)}.`);
    value.forEach((item, index) => check(item, pathOf(path, index)));
  };
}

/** Allows any JSON value. */
export const ANYTHING: Check = () => undefined;
/** Allows true and false. */
export const BOOLEAN = must("true or false", (value) => typeof value === "boolean");
/** Allows a finite number. */
export const NUMBER = must("a number", Number.isFinite);
/** Allows a string. */
export const STRING = must("a string", (value) => typeof value === "string");
/** Allows an object. */
export const OBJECT = must("an object", isRecord);

/** Throws unless `value` is an object of known fields that pass their checks. Null is "unset". */
export function checkFields(value: unknown, path: string, fields: Fields): asserts value is Values {
  OBJECT(value, path);
  for (const [key, field] of Object.entries(value as Values)) {
    if (!Object.hasOwn(fields, key)) {
      const known = Object.keys(fields).join(", ");
      refuse(pathOf(path, key), `is not a field that the sidecar takes here: ${known}.`, "unknown");
    }
    if (field !== null) fields[key]!(field, pathOf(path, key));
  }
}
