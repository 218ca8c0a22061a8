import type { ActionDefinition } from "../core/definitions";
import { type Class, isPlainObject, isRecord, type Values } from "../core/records";
import type { ParameterBinding } from "../core/schema";
import type * as Metadata from "../validation/dto/metadata";
import { isStandardSchema } from "../validation/standard-schema";

/** The rules of each field, by name. */
type Fields = ReadonlyMap<string, unknown>;

function fieldsOfClass(type: Class): Fields {
  const { rulesOf, transformerStorage } = require("../validation/dto/metadata") as typeof Metadata;
  const nested = (field: string): unknown => {
    const typeOf = transformerStorage?.findTypeMetadata(type, field)?.typeFunction;
    return typeOf?.length === 0 ? typeOf() : undefined;
  };
  return new Map([...rulesOf(type).keys()].map((field) => [field, nested(field)]));
}

/** Standard Schema does not describe fields; these are the places where Zod and Valibot keep them. */
function fieldsOfStandardSchema(schema: Values): Fields | undefined {
  const shape = schema.shape ?? schema.entries;
  if (isRecord(shape)) return new Map(Object.entries(shape));
  return fieldsOf((schema._def as Values | undefined)?.innerType ?? schema.wrapped);
}

/** A rule of fastest-validator for one field, in the form of a schema for that field's own fields. */
function asSchema(rule: unknown): unknown {
  if (!isRecord(rule) || "$$type" in rule) return rule;
  return rule.props ?? rule.properties;
}

function fieldsOfFastestSchema(schema: Values): Fields | undefined {
  if (schema.$$root) return fieldsOf(asSchema(schema));
  const rules = Object.entries(schema).filter(([field]) => !field.startsWith("$$"));
  // Anything else is in the language of a custom validator, such as JSON Schema.
  const isFastest = rules.every(
    ([, rule]) => !isRecord(rule) || typeof (rule.type ?? rule.$$type) === "string",
  );
  return isFastest ? new Map(rules.map(([field, rule]) => [field, asSchema(rule)])) : undefined;
}

/** The fields that rules of any kind declare; undefined if they declare none, or do not show them. */
export function fieldsOf(rules: unknown): Fields | undefined {
  let fields: Fields | undefined;
  if (isStandardSchema(rules)) fields = fieldsOfStandardSchema(rules as unknown as Values);
  else if (typeof rules === "function" && rules !== Object) fields = fieldsOfClass(rules as Class);
  else if (isPlainObject(rules)) fields = fieldsOfFastestSchema(rules);
  return fields?.size ? fields : undefined;
}

/** The params that an action declares, in its rules and in its method's parameters. */
export function declaredParams({ params, bindings }: ActionDefinition): Fields {
  const fields = new Map(fieldsOf(params));
  for (const binding of (bindings ?? []) as ParameterBinding[]) {
    const { source, key } = binding;
    if (source !== "params") continue;
    const type = binding.rules ?? binding.type;
    const [first, ...deeper] = key?.split(".") ?? [];
    const own = first === undefined ? fieldsOf(type) : [[first, !deeper.length && type] as const];
    for (const [field, rules] of own ?? []) if (!fields.has(field)) fields.set(field, rules);
  }
  return fields;
}
