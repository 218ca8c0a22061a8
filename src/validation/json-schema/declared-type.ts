import type { JsonSchema } from "./json-schema";

const TYPES = new Map<unknown, JsonSchema>([
  [String, { type: "string" }],
  [Number, { type: "number" }],
  [Boolean, { type: "boolean" }],
  [Array, { type: "array" }],
  [Date, { type: "string", format: "date-time" }],
]);

/** What JSON makes of a type that the compiler recorded; undefined unless it is a built-in one. */
export function jsonSchemaOfType(type: unknown): JsonSchema | undefined {
  const schema = TYPES.get(type);
  return schema && { ...schema };
}
