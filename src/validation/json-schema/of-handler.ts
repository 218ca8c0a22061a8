import { messageOf } from "../../core/errors";
import { isPlainObject, type Values } from "../../core/records";
import type { ParameterBinding, StandardSchema } from "../../core/schema";
import { isDto, listedClassOf } from "../dto-classes";
import { portableSchema } from "../fastest-engine";
import { isStandardSchema } from "../standard-schema";
import { jsonSchemaOfType } from "./declared-type";
import { both, Definitions, type JsonSchema, objectOf } from "./json-schema";
import type * as OfDto from "./of-dto";
import { jsonSchemaOfFastest } from "./of-fastest";

type Side = "input" | "output";

/** What Standard JSON Schema adds to a Standard Schema. */
interface Convertible {
  jsonSchema?: Record<Side, (options: Values) => JsonSchema>;
}

function ofStandard(schema: StandardSchema, side: Side, definitions: Definitions): JsonSchema {
  const { jsonSchema } = schema["~standard"] as Convertible;
  if (jsonSchema === undefined)
    return { $comment: "The library of these rules does not implement Standard JSON Schema." };
  try {
    // Zod would otherwise refuse the whole schema for one date or transform.
    const libraryOptions = { unrepresentable: "any" };
    return definitions.adopt(jsonSchema[side]({ target: "draft-2020-12", libraryOptions }));
  } catch (error) {
    return { $comment: `These rules have no JSON Schema: ${messageOf(error)}` };
  }
}

/** Undefined if `rules` says nothing about a value. */
function ofRules(
  rules: unknown,
  side: Side,
  definitions: Definitions,
  aliases?: Values,
): JsonSchema | undefined {
  if (isStandardSchema(rules)) return ofStandard(rules, side, definitions);
  const listed = listedClassOf(rules);
  if (listed !== undefined)
    return { type: "array", items: ofRules(listed, side, definitions) ?? {} };
  // Loaded on first use, like class-validator itself.
  if (isDto(rules))
    return (require("./of-dto") as typeof OfDto).jsonSchemaOfDto(rules, definitions);
  if (!isPlainObject(rules) && !Array.isArray(rules)) return jsonSchemaOfType(rules);
  return jsonSchemaOfFastest(portableSchema(rules) as Values, aliases);
}

/** Whether the check of one key refuses its absence. A DTO reads that as `{}`. */
function isRequired({ rules }: ParameterBinding, schema: JsonSchema): boolean {
  if (!isStandardSchema(rules))
    return rules === undefined ? "required" in schema : isNeeded(schema);
  try {
    const result = rules["~standard"].validate(undefined) as { issues?: unknown };
    if (!(result instanceof Promise)) return Boolean(result.issues);
    result.catch(() => {});
  } catch {
    // A rule that throws refuses.
  }
  return true;
}

const isNeeded = (schema: JsonSchema): boolean => schema.type === "array" || "required" in schema;

/** `holder` with `schema` at a path of keys. */
function placed(
  holder: JsonSchema,
  [key, ...rest]: string[],
  schema: JsonSchema,
  required: boolean,
): JsonSchema {
  if (key === undefined) return both(holder, schema);
  const properties = new Map(Object.entries((holder.properties ?? {}) as Values));
  const present = (properties.get(key) ?? {}) as JsonSchema;
  properties.set(key, placed(present, rest, schema, required));
  const names = new Set([...((holder.required ?? []) as string[]), ...(required ? [key] : [])]);
  return { ...holder, ...objectOf([...properties] as [string, JsonSchema][], [...names]) };
}

/**
 * The JSON Schema of what a handler takes from one `source`: its `rules`, and the types and rules of
 * its parameters. Undefined if nothing is known. `aliases` are fastest-validator's.
 */
export function jsonSchemaOfInput(
  source: "params" | "headers" | "meta",
  rules: unknown,
  bindings: readonly ParameterBinding[],
  aliases?: Values,
): JsonSchema | undefined {
  const definitions = new Definitions();
  let whole = ofRules(rules, "input", definitions, aliases);
  const own = bindings.filter((binding) => binding.source === source);
  const seen = new Set([rules]);
  for (const binding of own.toSorted((a, b) => (a.key ?? "").length - (b.key ?? "").length)) {
    const type = binding.rules ?? binding.type;
    const path = binding.key?.split(".") ?? [];
    if (path.length === 0 && seen.size === seen.add(type).size) continue;
    // A bare type is checked by nothing, so it counts only where the rules are silent.
    const isBare = binding.rules === undefined && !isDto(type) && !isStandardSchema(type);
    const isRuled = path.length === 0 || Object.hasOwn(whole?.properties ?? {}, path[0]!);
    if (isBare && whole !== undefined && isRuled && (rules !== undefined || path.length < 2))
      continue;
    const schema = ofRules(type, "input", definitions);
    if (schema === undefined && path.length === 0) continue;
    whole = placed(whole ?? {}, path, schema ?? {}, isRequired(binding, schema ?? {}));
  }
  return whole && definitions.complete(whole);
}

/** The JSON Schema of a result with these rules, or of this recorded type; undefined if unknown. */
export function jsonSchemaOfResult(rules: unknown, aliases?: Values): JsonSchema | undefined {
  const definitions = new Definitions();
  const schema = ofRules(rules, "output", definitions, aliases);
  return schema && definitions.complete(schema);
}
