import { type Class, isRecord, type Values } from "../../core/records";
import { Fields } from "../dto/fields";
import { declaredTypeOf, rulesOf, transformerStorage } from "../dto/metadata";
import { propertiesOf, type Property } from "../dto/properties";
import { portableSchema } from "../fastest-engine";
import { jsonSchemaOfType } from "./declared-type";
import { both, defined, type Definitions, type JsonSchema, literal, objectOf } from "./json-schema";

const text = (fields: Values = {}): JsonSchema => ({ type: "string", ...fields });
const number = (fields: Values = {}): JsonSchema => ({ type: "number", ...fields });
const list = (fields: Values = {}): JsonSchema => ({ type: "array", ...fields });

/** The values of a TypeScript enum, without the names that a numeric one maps back to. */
function valuesOf(entity: unknown): unknown[] {
  if (!isRecord(entity)) return entity as unknown[];
  return Object.entries(entity).flatMap(([key, value]) => (/^-?\d/.test(key) ? [] : [value]));
}

/** JSON Schema has no flags, so a pattern that needs one is left out. */
function patternOf(pattern: unknown, flags: unknown): string | undefined {
  const expression = new RegExp(pattern as string, flags as string | undefined);
  return /[ims]/.test(expression.flags) ? undefined : expression.source;
}

/** class-validator's rules by name, each given its decorator's arguments. */
const RULES: Record<string, (...args: unknown[]) => JsonSchema> = {
  isString: () => text(),
  isNumber: () => number(),
  isInt: () => ({ type: "integer" }),
  isBoolean: () => ({ type: "boolean" }),
  isArray: () => list(),
  isObject: () => ({ type: "object" }),
  isNotEmptyObject: () => ({ type: "object", minProperties: 1 }),
  isDate: () => text({ format: "date-time" }),
  isEnum: (entity) => ({ enum: valuesOf(entity) }),
  isIn: (values) => ({ enum: values }),
  isNotIn: (values) => ({ not: { enum: values } }),
  equals: (value) => ({ const: value }),
  notEquals: (value) => ({ not: { const: value } }),
  min: (minimum) => number({ minimum }),
  max: (maximum) => number({ maximum }),
  isPositive: () => number({ exclusiveMinimum: 0 }),
  isNegative: () => number({ exclusiveMaximum: 0 }),
  isDivisibleBy: (multipleOf) => number({ multipleOf }),
  minLength: (minLength) => text({ minLength }),
  maxLength: (maxLength) => text({ maxLength }),
  isLength: (minLength, maxLength) => text({ minLength, maxLength }),
  matches: (pattern, flags) => text({ pattern: patternOf(pattern, flags) }),
  contains: (part) => text({ pattern: literal(part) }),
  isEmail: () => text({ format: "email" }),
  isUrl: () => text({ format: "uri" }),
  isUuid: () => text({ format: "uuid" }),
  isFqdn: () => text({ format: "hostname" }),
  isDateString: () => text({ anyOf: [{ format: "date-time" }, { format: "date" }] }),
  isIso8601: () => text({ anyOf: [{ format: "date-time" }, { format: "date" }] }),
  isMongoId: () => text({ pattern: "^[0-9a-fA-F]{24}$" }),
  arrayMinSize: (minItems) => list({ minItems }),
  arrayMaxSize: (maxItems) => list({ maxItems }),
  arrayNotEmpty: () => list({ minItems: 1 }),
  arrayUnique: () => list({ uniqueItems: true }),
};

/** The defaults of a class are those of a new instance. One that differs each time has no value. */
function defaultsOf(type: Class): Map<string, unknown> {
  try {
    const [first, second] = [new type(), new type()] as [Values, Values];
    const given = Object.keys(first).filter((key) => first[key] !== undefined);
    return new Map(
      given.map((key) => {
        const [one, other] = [first[key], second[key]].map((value) => portableSchema(value));
        return [key, JSON.stringify(one) === JSON.stringify(other) ? one : undefined];
      }),
    );
  } catch {
    return new Map();
  }
}

/** Whether the rules refuse a missing value. A custom rule is not run, and is taken to. */
function isRequired({ conditions, tests }: Property): boolean {
  const passes = /^(isEmpty|notEquals|isNotIn)$/;
  return conditions.length === 0 && tests.some(({ name }) => !passes.test(name));
}

class Converter {
  /** The classes that are being converted, each with its name once it has referred to itself. */
  private readonly open = new Map<Class, string | undefined>();
  private readonly named = new Map<Class, JsonSchema>();

  constructor(private readonly definitions: Definitions) {}

  ofClass(type: Class): JsonSchema {
    const { open, definitions } = this;
    if (this.named.has(type)) return { ...this.named.get(type) };
    if (open.has(type)) {
      open.set(type, open.get(type) ?? definitions.reserve(type.name));
      return { $ref: `#/$defs/${open.get(type)}` };
    }
    open.set(type, undefined);
    const schema = this.ofProperties(type);
    const name = open.get(type);
    open.delete(type);
    if (name !== undefined) this.named.set(type, definitions.define(name, schema));
    return schema;
  }

  private ofProperties(type: Class): JsonSchema {
    const defaults = defaultsOf(type);
    const fields = transformerStorage && new Fields(type).declared;
    const properties: [string, JsonSchema][] = [];
    const required: string[] = [];
    for (const property of propertiesOf(type).values()) {
      const own = fields?.filter((field) => field.property === property.key && field.writable);
      if (own?.length === 0) continue;
      const key = own?.[0]?.key ?? property.key;
      const item = own?.[0]?.typed?.typeFunction?.({
        newObject: {},
        object: {},
        property: key,
      }) as unknown;
      const schema = this.ofProperty(property, declaredTypeOf(type, property.key), item);
      properties.push([key, { ...schema, ...defined({ default: defaults.get(property.key) }) }]);
      if (isRequired(property) && !defaults.has(property.key)) required.push(key);
    }
    return { title: type.name, ...objectOf(properties, required) };
  }

  /** `item` is the class that `@Type` names. */
  private ofProperty({ tests, nested }: Property, declared: unknown, item: unknown): JsonSchema {
    const collect = (each: boolean): JsonSchema =>
      tests
        .filter(({ rule, name }) => Boolean(rule.each) === each && Object.hasOwn(RULES, name))
        .map(({ rule, name }) => RULES[name]!(...((rule.constraints ?? []) as unknown[])))
        .reduce((all, one) => both(all, portableSchema(one) as JsonSchema), {});
    let schema = collect(false);
    let items = collect(true);
    if (schema.type === undefined && !("enum" in schema) && !("const" in schema))
      schema = { ...jsonSchemaOfType(declared), ...schema };
    if (schema.type === "string" && tests.some(({ name }) => name === "isNotEmpty"))
      schema.minLength ??= 1;

    const hasItems = tests.some(({ rule }) => rule.each) || nested.some(({ each }) => each);
    const isList = schema.type === "array" || (hasItems && schema.type === undefined);
    const inner = item ?? declared;
    if (nested.length > 0 && typeof inner === "function" && rulesOf(inner as Class).size > 0) {
      const value = this.ofClass(inner as Class);
      if (isList || declared === Map) items = both(value, items);
      else schema = both(value, schema);
    }
    if (declared === Map) return { ...schema, type: "object", additionalProperties: items };
    return isList ? { ...schema, type: "array", items } : schema;
  }
}

/** The JSON Schema of what a DTO class accepts. A rule that it cannot express is left out. */
export function jsonSchemaOfDto(type: Class, definitions: Definitions): JsonSchema {
  return new Converter(definitions).ofClass(type);
}
