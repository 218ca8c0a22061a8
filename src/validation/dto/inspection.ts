import type { ValidationArguments } from "class-validator";
import type { ValidationIssue } from "../../core/errors";
import { type Class, isThenable, type Values } from "../../core/records";
import { invalid, MAX_COUNTED, pathOf } from "../issues";
import { checkDepth } from "../plain-data";
import type { RuleMetadata } from "./metadata";
import { itemShapeOf, propertiesOf, type Property, type Shape, type Test } from "./properties";

type Collection = unknown[] | Set<unknown> | Map<unknown, unknown>;

/** The messages for one path, by rule. As in class-validator, a rule's name is listed once. */
interface Findings {
  readonly field: string;
  messages?: Map<string, string>;
}

function isCollection(value: unknown): value is Collection {
  return Array.isArray(value) || value instanceof Set || value instanceof Map;
}

function textOf(value: unknown): string {
  if (Array.isArray(value)) return value.join(", ");
  return typeof value === "symbol" ? String(value.description) : String(value);
}

/** Fills in the `$` tokens of class-validator's messages. */
function worded(message: RuleMetadata["message"], details: ValidationArguments): string {
  const { constraints, property, targetName } = details;
  const value: unknown = details.value;
  const text = (typeof message === "function" ? message(details) : message) ?? "";
  return String(text).replace(/\$(?:constraint(\d)|value|property|target)/g, (token, nth) => {
    if (token === "$property") return property;
    if (token === "$target") return targetName;
    if (token !== "$value") {
      return nth > 0 && nth <= constraints?.length ? textOf(constraints[nth - 1]) : token;
    }
    return ["string", "number", "boolean"].includes(typeof value) ? String(value) : token;
  });
}

/** Calls a rule for the value, or with `each` for its items. */
function verdictOf({ rule, validator }: Test, details: ValidationArguments): unknown {
  const value: unknown = details.value;
  if (!rule.each || !isCollection(value)) return validator.validate(value, details);
  const late: PromiseLike<unknown>[] = [];
  let passes = true;
  for (const item of value.values()) {
    const verdict = validator.validate(item, details);
    if (isThenable(verdict)) late.push(verdict);
    else if (!verdict) passes = false;
  }
  return late.length === 0 ? passes : Promise.all(late).then((all) => passes && all.every(Boolean));
}

/**
 * One run of class-validator's rules, in its order and with its messages. The library keeps an
 * error object for every property that it visits; this keeps only failures, and stops at a limit.
 */
class Inspection {
  readonly pending: Promise<void>[] = [];
  private readonly findings: Findings[] = [];
  private count = 0;

  /** Throws a `ValidationError` if anything was found. */
  settle(): void {
    if (this.count === 0) return;
    const issues = this.findings.flatMap(({ field, messages = [] }) =>
      Array.from(messages, ([type, message]): ValidationIssue => ({ field, type, message })),
    );
    throw invalid(issues);
  }

  list(objects: Values[], field: string): void {
    for (let i = 0; i < objects.length && this.count <= MAX_COUNTED; i++) {
      this.object(objects[i]!, pathOf(field, String(i)), 0);
    }
  }

  object(object: Values, field: string, depth: number): void {
    checkDepth(depth);
    // Not `object.constructor`, which may be a key of the data.
    const type = (Object.getPrototypeOf(object) as object | null)?.constructor as Class | undefined;
    const properties = typeof type === "function" ? propertiesOf(type) : undefined;
    if (!properties?.size) {
      const message = "an unknown value was passed to the validate function";
      return this.add(this.open(field), "unknownValue", () => message);
    }
    for (const key of Object.keys(object)) {
      if (!properties.has(key)) delete object[key];
      else if (object[key] === undefined) Reflect.deleteProperty(object, key);
    }
    for (const property of properties.values()) {
      const value = object[property.key];
      const path = pathOf(field, property.key);
      if (property.awaits && isThenable(value)) {
        this.defer(value, (late) => this.property(object, property, late, path, depth));
      } else this.property(object, property, value, path, depth);
    }
  }

  private property(
    object: Values,
    property: Property,
    value: unknown,
    field: string,
    depth: number,
  ): void {
    for (const holds of property.conditions) if (!holds(object, value)) return;
    let findings: Findings | undefined;
    for (const test of property.tests) {
      const { rule } = test;
      if (rule.validateIf && !rule.validateIf(object, value)) continue;
      const details = detailsOf(object, rule, value);
      const verdict = verdictOf(test, details);
      if (verdict && !isThenable(verdict)) continue;
      const own = (findings ??= this.open(field));
      const fail = (): void =>
        this.add(own, test.name, () =>
          worded(rule.message || test.validator.defaultMessage?.(details) || "", details),
        );
      if (isThenable(verdict)) this.defer(verdict, (passes) => (passes ? undefined : fail()));
      else fail();
    }
    // A long list that is already refused, as by @ArrayMaxSize, must not cost a lookup for each item.
    if (findings?.messages && Array.isArray(value) && value.length > MAX_COUNTED) return;
    this.nested(property, property.shape, value, field, depth + 1, findings);
  }

  private nested(
    property: Property,
    shape: Shape,
    value: unknown,
    field: string,
    depth: number,
    opened?: Findings,
  ): void {
    if (value === undefined) return;
    let findings = opened;
    const fail = (type: string, message: () => string): void =>
      this.add((findings ??= this.open(field)), type, message);
    for (const rule of property.nested) {
      if (typeof value !== "object" || value === null) {
        fail(rule.type, () => worded(rule.message, detailsOf(rule.target as object, rule, value)));
      } else if (!isCollection(value)) {
        if (shape !== "list") this.object(value as Values, field, depth);
        else fail("isArray", () => `${property.key} must be an array`);
      } else if (shape === "object") {
        const hint = "a list of lists needs @IsArray({ each: true })";
        const note = property.shape === "object" ? "" : ` (${hint})`;
        fail("isObject", () => `${field} must be an object, not a list${note}`);
      } else {
        checkDepth(depth);
        const inner = itemShapeOf(shape);
        for (const [key, item] of (value instanceof Set ? [...value] : value).entries()) {
          if (this.count > MAX_COUNTED) return;
          this.nested(property, inner, item, pathOf(field, String(key)), depth + 1);
        }
      }
    }
  }

  private open(field: string): Findings {
    const findings = { field };
    this.findings.push(findings);
    return findings;
  }

  private add(findings: Findings, type: string, message: () => string): void {
    if (this.count > MAX_COUNTED) return;
    const messages = (findings.messages ??= new Map<string, string>());
    if (!messages.has(type)) this.count++;
    messages.set(type, message());
  }

  private defer(promise: PromiseLike<unknown>, use: (value: unknown) => void): void {
    const done = Promise.resolve(promise).then(use);
    // Another rule may throw before this one is awaited.
    done.catch(() => undefined);
    this.pending.push(done);
  }
}

function detailsOf(object: object, rule: RuleMetadata, value: unknown): ValidationArguments {
  const { propertyName: property, constraints } = rule;
  return { targetName: object.constructor.name, property, object, value, constraints };
}

/**
 * Does what `validate(instance, { whitelist: true })` does, for one instance or a list of them.
 * Gives that value, through a promise if a rule is asynchronous, or fails with a `ValidationError`
 * whose paths start with `field`.
 */
export function inspect(value: Values | Values[], field: string): unknown {
  const inspection = new Inspection();
  if (Array.isArray(value)) inspection.list(value, field);
  else inspection.object(value, field, 0);
  const finish = (): unknown => {
    const pending = inspection.pending.splice(0);
    if (pending.length > 0) return Promise.all(pending).then(finish);
    inspection.settle();
    return value;
  };
  return finish();
}
