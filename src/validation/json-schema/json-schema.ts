import { isRecord, toList, type Values } from "../../core/records";

/** A JSON Schema of draft 2020-12. Its references lead only into its own top-level `$defs`. */
export type JsonSchema = Values;

/** `fields` without those that are undefined. */
export function defined(fields: Values): JsonSchema {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

/** A pattern that matches `text` as it is. */
export function literal(text: unknown): string {
  return String(text).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

/** A schema that demands what both do. */
export function both(first: JsonSchema, second: JsonSchema): JsonSchema {
  const merged = { ...first };
  const clashes: Values = {};
  // These keywords are read together, so a part of them cannot move.
  if (first.properties && second.properties) return { type: "object", allOf: [first, second] };
  for (const [key, value] of Object.entries(second)) {
    if (!(key in merged)) merged[key] = value;
    else if (key === "items") merged.items = both(merged.items as Values, value as Values);
    else if (key === "type" && merged.type === "number" && value === "integer") merged.type = value;
    else if (key === "type" && merged.type === "integer" && value === "number") continue;
    else if (JSON.stringify(merged[key]) !== JSON.stringify(value)) clashes[key] = value;
  }
  if (Object.keys(clashes).length > 0) merged.allOf = [...toList(merged.allOf), clashes];
  return merged;
}

/** A schema for objects with these properties. */
export function objectOf(
  properties: readonly (readonly [string, JsonSchema])[],
  required: readonly string[],
): JsonSchema {
  return {
    type: "object",
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
  };
}

/** The parts of one schema that need a name, because they refer to themselves or are shared. */
export class Definitions {
  private readonly parts = new Map<string, JsonSchema>();

  /** Takes a name like `wanted` that is free, and safe in a reference. */
  reserve(wanted: string): string {
    const stem = wanted.replace(/\W/g, "_") || "Schema";
    let name = stem;
    for (let n = 2; this.parts.has(name); n++) name = `${stem}${n}`;
    this.parts.set(name, {});
    return name;
  }

  /** Gives a reserved name its schema, and returns a reference to it. */
  define(name: string, schema: JsonSchema): JsonSchema {
    this.parts.set(name, schema);
    return { $ref: `#/$defs/${name}` };
  }

  /** Makes another library's whole schema a part, by taking over what it refers to. */
  adopt({ $schema: _, $defs, ...root }: JsonSchema): JsonSchema {
    const own = Object.entries(isRecord($defs) ? $defs : {});
    const names = new Map(own.map(([name]) => [`#/$defs/${name}`, this.reserve(name)]));
    const moved = (schema: unknown): JsonSchema =>
      JSON.parse(JSON.stringify(schema), (key, value: unknown) => {
        if (key !== "$ref" || typeof value !== "string") return value;
        if (value === "#" && !names.has("#")) names.set("#", this.reserve("Root"));
        return names.has(value) ? `#/$defs/${names.get(value)}` : value;
      }) as JsonSchema;
    for (const [name, schema] of own) this.define(names.get(`#/$defs/${name}`)!, moved(schema));
    const schema = moved(root);
    if (names.has("#")) this.define(names.get("#")!, schema);
    return schema;
  }

  /** `root` as a schema that stands alone. */
  complete(root: JsonSchema): JsonSchema {
    return this.parts.size === 0 ? root : { ...root, $defs: Object.fromEntries(this.parts) };
  }
}
