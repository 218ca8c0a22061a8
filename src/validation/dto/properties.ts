import { ValidationTypes, type ValidatorConstraintInterface } from "class-validator";
import type { Class } from "../../core/records";
import { quickened } from "./quick-rules";
import { constraintsOf, declaredTypeOf, isBuiltIn, type RuleMetadata, rulesOf } from "./metadata";

/** One rule that judges a value. */
export interface Test {
  readonly rule: RuleMetadata;
  /** The `type` of its issue. */
  readonly name: string;
  readonly validator: ValidatorConstraintInterface;
}

/**
 * What a property with `@ValidateNested` may hold. class-validator looks through any lists, so it
 * would pass `[]` for an object and `[[]]` for a list of objects.
 */
export type Shape = "object" | "list" | "objectOrList" | "any";

/** The class-validator decorators of one property, sorted by what they do. */
export interface Property {
  readonly key: string;
  /** From `@IsOptional` and `@ValidateIf`; unless all hold, the property is not checked. */
  readonly conditions: readonly ((object: object, value: unknown) => unknown)[];
  readonly tests: readonly Test[];
  readonly nested: readonly RuleMetadata[];
  readonly shape: Shape;
  /** `@ValidatePromise`: the rules are for what a promise gives. */
  readonly awaits: boolean;
}

const known = new WeakMap<object, ReadonlyMap<string, Property>>();

function testsOf(rule: RuleMetadata): Test[] {
  return constraintsOf(rule).map((constraint) => {
    const name = constraint.name || rule.type;
    if (isBuiltIn(rule)) return { rule, name, validator: quickened(rule, constraint.instance) };
    return {
      rule,
      name,
      // Asked each time, as `useContainer` may be called after the service is registered.
      get validator(): ValidatorConstraintInterface {
        return constraint.instance;
      },
    };
  });
}

function shapeOf(declared: unknown, rules: RuleMetadata[]): Shape {
  const listRules = rules.filter(({ name = "" }) => /^(isArray$|array[A-Z])/.test(name));
  if (listRules.some(({ each }) => each)) return "any";
  // Such a rule refuses an object itself.
  if (listRules.length > 0) return "objectOrList";
  if (declared === Array) return "list";
  const isDto = typeof declared === "function" && rulesOf(declared as Class).size > 0;
  return isDto ? "object" : "objectOrList";
}

function propertyOf(type: Class, key: string, rules: RuleMetadata[]): Property {
  const ofType = (kind: string): RuleMetadata[] => rules.filter((rule) => rule.type === kind);
  const nested = ofType(ValidationTypes.NESTED_VALIDATION);
  return {
    key,
    conditions: ofType(ValidationTypes.CONDITIONAL_VALIDATION).map(
      (rule) => rule.constraints[0] as Property["conditions"][number],
    ),
    tests: [ValidationTypes.IS_DEFINED, ValidationTypes.CUSTOM_VALIDATION]
      .flatMap(ofType)
      .flatMap(testsOf),
    nested,
    shape: nested.length === 0 ? "any" : shapeOf(declaredTypeOf(type, key), rules),
    awaits: ofType(ValidationTypes.PROMISE_VALIDATION).length > 0,
  };
}

/** The properties of a class that have rules, read once. */
export function propertiesOf(type: Class): ReadonlyMap<string, Property> {
  let properties = known.get(type);
  if (properties === undefined) {
    const entries = Array.from(rulesOf(type), ([key, rules]) => propertyOf(type, key, rules));
    known.set(type, (properties = new Map(entries.map((property) => [property.key, property]))));
  }
  return properties;
}

/** What the items of a list may be, in a property of this shape. */
export function itemShapeOf(shape: Shape): Shape {
  return shape === "any" ? "any" : "object";
}
