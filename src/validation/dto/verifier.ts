import * as classValidator from "class-validator";
import { type Class, isThenable, type Values } from "../../core/records";
import { MAX_DEPTH } from "../plain-data";
import { type RuleMetadata, rulesOf } from "./metadata";
import { Source } from "./source";

const { getMetadataStorage, ValidationTypes } = classValidator;

/** The names of class-validator's own rules, which it exports as constants. */
const BUILT_IN = new Set<unknown>(Object.values(classValidator));

const COVERED_TYPES = new Set([
  ValidationTypes.WHITELIST,
  ValidationTypes.CONDITIONAL_VALIDATION,
  ValidationTypes.IS_DEFINED,
  ValidationTypes.CUSTOM_VALIDATION,
  ValidationTypes.NESTED_VALIDATION,
]);

type Plan = (instance: Values, depth: number) => boolean;

/** Null for a class that is left to class-validator. */
const plans = new WeakMap<object, Plan | null>();

function constraintsOf(
  rule: RuleMetadata,
): ReturnType<classValidator.MetadataStorage["getTargetValidatorConstraints"]> {
  return getMetadataStorage().getTargetValidatorConstraints(rule.constraintCls);
}

/** A user's own rule is not: it may be slow or have effects, and a failure here is checked again. */
function isCovered(rule: RuleMetadata): boolean {
  return (
    COVERED_TYPES.has(rule.type) &&
    constraintsOf(rule).every(({ async, name }) => !async && BUILT_IN.has(name))
  );
}

function refuse(type: Class, verdict: unknown): false {
  if (isThenable(verdict)) {
    // A user's async rule under a built-in name.
    verdict.then(undefined, () => undefined);
    plans.set(type, null);
  }
  return false;
}

function nestedPasses(value: unknown, depth: number): boolean {
  if (value === undefined) return true;
  if (typeof value !== "object" || value === null || depth >= MAX_DEPTH) return false;
  if (!Array.isArray(value)) return isSurelyValid(value as Values, depth);
  for (let i = 0; i < value.length; i++) if (!nestedPasses(value[i], depth + 1)) return false;
  return true;
}

function writeRule(source: Source, type: Class, rule: RuleMetadata, constraint: object): string {
  const details = `{ targetName: ${source.text(type.name)}, property: ${source.text(rule.propertyName)},
    object, value, constraints: ${source.ref(rule.constraints)} }`;
  const test = (subject: string): string => `{
    const verdict = ${source.ref(constraint)}.validate(${subject}, ${details});
    if (verdict !== true) return ${source.ref(refuse)}(${source.ref(type)}, verdict);
  }`;
  const code = rule.each
    ? `if (Array.isArray(value)) for (let i = 0; i < value.length; i++) ${test("value[i]")}
       else if (value instanceof Set || value instanceof Map) return false;
       else ${test("value")}`
    : test("value");
  return rule.validateIf ? `if (${source.ref(rule.validateIf)}(object, value)) { ${code} }` : code;
}

function writeField(source: Source, type: Class, key: string, rules: RuleMetadata[]): string {
  const conditions = rules
    .filter((rule) => rule.type === ValidationTypes.CONDITIONAL_VALIDATION)
    .map((rule) => `${source.ref(rule.constraints[0])}(object, value)`);
  const checks = rules.flatMap((rule) =>
    constraintsOf(rule).map(({ instance }) => writeRule(source, type, rule, instance)),
  );
  if (rules.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION)) {
    checks.push(`if (!${source.ref(nestedPasses)}(value, depth + 1)) return false;`);
  }
  return `{
    const value = object[${source.text(key)}];
    if (${conditions.join(" && ") || "true"}) { ${checks.join("\n")} }
  }`;
}

function makePlan(type: Class): Plan | null {
  const fields = [...rulesOf(type)];
  if (fields.length === 0 || !fields.every(([, rules]) => rules.every(isCovered))) return null;
  const source = new Source();
  const isUnknown = fields.map(([key]) => `key !== ${source.text(key)}`).join(" && ");
  return source.compile<Plan>(`function (object, depth) {
    for (const key in object) if (${isUnknown}) delete object[key];
    ${fields.map(([key, rules]) => writeField(source, type, key, rules)).join("\n")}
    return true;
  }`);
}

/**
 * Runs class-validator's own rule functions from a plan that is made once for each class, and
 * removes unknown properties as it does. False means only that class-validator has to decide.
 */
export function isSurelyValid(instance: Values, depth = 0): boolean {
  const type: unknown = instance.constructor;
  if (typeof type !== "function") return false;
  let plan = plans.get(type);
  if (plan === undefined) plans.set(type, (plan = makePlan(type as Class)));
  return plan !== null && plan(instance, depth);
}
