import { nearestName, show } from "./names";
import { isRecord } from "./records";

/** Longest delay that Node's timers take, in milliseconds. */
export const MAX_DELAY = 2 ** 31 - 1;

/** Accepts a setting's value, or says what it should have been. */
export interface Rule {
  accepts(value: unknown): boolean;
  readonly expected: string;
  /** Rules for the fields of an object. */
  readonly fields?: Rules;
}

/** Rules by setting name. */
export type Rules = Readonly<Record<string, Rule>>;

function range(min: number, max: number): string {
  return max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
}

/** A number within inclusive bounds. */
export function numberRule(min: number, max = Infinity, unit = ""): Rule {
  return {
    accepts: (value) => typeof value === "number" && value >= min && value <= max,
    expected: `a number ${unit && `of ${unit} `}${range(min, max)}`,
  };
}

/** A whole number within inclusive bounds. */
export function integerRule(min: number, max = Infinity): Rule {
  const bounds = numberRule(min, max);
  return {
    accepts: (value) => Number.isInteger(value) && bounds.accepts(value),
    expected: `a whole number ${range(min, max)}`,
  };
}

/** A value of one of these `typeof` types. */
export function typeRule(...types: ("boolean" | "string" | "function")[]): Rule {
  return {
    accepts: (value) => (types as string[]).includes(typeof value),
    expected: types.map((type) => `a ${type}`).join(" or "),
  };
}

/** An object with these fields and no others. */
export function objectRule(fields: Rules): Rule {
  return { accepts: isRecord, expected: "an object", fields };
}

/** True or false. */
export const BOOLEAN: Rule = typeRule("boolean");

/** Any function. */
export const FUNCTION: Rule = typeRule("function");

/** Any array. */
export const LIST: Rule = { accepts: Array.isArray, expected: "a list" };

/** A duration that a timer can wait. */
export const MILLISECONDS: Rule = numberRule(0, MAX_DELAY, "milliseconds");

/** Says what is wrong with the setting at `path`, or nothing. Null and undefined count as unset. */
export function findProblem(path: string, value: unknown, rule: Rule): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (!rule.accepts(value)) return `'${path}' must be ${rule.expected}, but is ${show(value)}.`;
  if (rule.fields === undefined || !isRecord(value)) return undefined;
  for (const [key, field] of Object.entries(value)) {
    const problem = Object.hasOwn(rule.fields, key)
      ? findProblem(`${path}.${key}`, field, rule.fields[key]!)
      : `'${path}' has no setting ${show(key)}. Did you mean '${nearestName(key, Object.keys(rule.fields))}'?`;
    if (problem !== undefined) return problem;
  }
  return undefined;
}

/** The layers merged in order; a null or undefined field leaves the one beneath it. */
export function layered<T extends object>(base: T, ...layers: (Partial<T> | undefined)[]): T {
  const result = { ...base };
  for (const layer of layers) {
    for (const key in layer) result[key] = layer[key] ?? result[key];
  }
  return result;
}
