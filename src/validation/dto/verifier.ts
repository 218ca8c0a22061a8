import { type Class, isThenable, type Values } from "../../core/records";
import { MAX_DEPTH } from "../plain-data";
import { isBuiltIn, looksInside } from "./metadata";
import { itemShapeOf, propertiesOf, type Property, type Shape, type Test } from "./properties";
import { Source } from "./source";

type Plan = (instance: Values, depth: number) => boolean;

/** Null for a class that is always inspected. */
const plans = new WeakMap<object, Plan | null>();

/** A user's own rule is not: it may be slow or have effects, and a failure here is checked again. */
function isCovered({ tests, awaits }: Property): boolean {
  return !awaits && tests.every(({ rule }) => isBuiltIn(rule));
}

function refuse(type: Class, verdict: unknown): false {
  if (isThenable(verdict)) {
    // A user's async rule under a built-in name.
    verdict.then(undefined, () => undefined);
    plans.set(type, null);
  }
  return false;
}

function nestedPasses(value: unknown, shape: Shape, depth: number): boolean {
  if (value === undefined) return true;
  if (typeof value !== "object" || value === null || depth >= MAX_DEPTH) return false;
  if (!Array.isArray(value)) return shape !== "list" && isSurelyValid(value as Values, depth);
  if (shape === "object") return false;
  const inner = itemShapeOf(shape);
  for (let i = 0; i < value.length; i++)
    if (!nestedPasses(value[i], inner, depth + 1)) return false;
  return true;
}

function writeTest(source: Source, type: Class, { rule, validator }: Test): string {
  const details = `{ targetName: ${source.text(type.name)}, property: ${source.text(rule.propertyName)},
    object, value, constraints: ${source.ref(rule.constraints)} }`;
  const test = (subject: string): string => `{
    const verdict = ${source.ref(validator)}.validate(${subject}, ${details});
    if (verdict !== true) return ${source.ref(refuse)}(${source.ref(type)}, verdict);
  }`;
  const code = rule.each
    ? `if (Array.isArray(value)) for (let i = 0; i < value.length; i++) ${test("value[i]")}
       else if (value instanceof Set || value instanceof Map) return false;
       else ${test("value")}`
    : test("value");
  return rule.validateIf ? `if (${source.ref(rule.validateIf)}(object, value)) { ${code} }` : code;
}

function writeProperty(source: Source, type: Class, property: Property): string {
  const conditions = property.conditions.map((holds) => `${source.ref(holds)}(object, value)`);
  const checks = property.tests.map((test) => writeTest(source, type, test));
  if (property.nested.length > 0) {
    const shape = source.text(property.shape);
    checks.push(`if (!${source.ref(nestedPasses)}(value, ${shape}, depth + 1)) return false;`);
  }
  return `{
    const value = object[${source.text(property.key)}];
    if (${conditions.join(" && ") || "true"}) { ${checks.join("\n")} }
  }`;
}

function makePlan(type: Class): Plan | null {
  const properties = [...propertiesOf(type).values()];
  if (properties.length === 0 || !properties.every(isCovered)) return null;
  // After a failure here, its rules would run again on objects that are already stripped.
  if (properties.some(({ nested }) => nested.length > 0) && looksInside(type)) return null;
  const source = new Source();
  const isUnknown = properties.map(({ key }) => `key !== ${source.text(key)}`).join(" && ");
  return source.compile<Plan>(`function (object, depth) {
    for (const key in object) {
      if (${isUnknown}) delete object[key];
      else if (object[key] === undefined) Reflect.deleteProperty(object, key);
    }
    ${properties.map((property) => writeProperty(source, type, property)).join("\n")}
    return true;
  }`);
}

/**
 * Runs class-validator's own rule functions from a plan that is made once for each class, and
 * removes unknown and unset properties. False means only that `inspect` has to decide.
 */
export function isSurelyValid(instance: Values, depth = 0): boolean {
  const type: unknown = instance.constructor;
  if (typeof type !== "function") return false;
  let plan = plans.get(type);
  if (plan === undefined) plans.set(type, (plan = makePlan(type as Class)));
  return plan !== null && plan(instance, depth);
}
