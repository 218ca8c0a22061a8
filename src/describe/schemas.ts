import type { JsonSchema } from "../index";

/** `value` if it is an object, or else an empty one. Schemas come from other nodes, in any state. */
export function asObject(value: unknown): JsonSchema {
  const isObject = typeof value === "object" && value !== null && !Array.isArray(value);
  return isObject ? (value as JsonSchema) : {};
}

/** `value` if it is a list, or else an empty one. */
export function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** The name within `$defs` that a schema refers to, if it does. */
export function definitionNameOf({ $ref }: JsonSchema): string | undefined {
  return typeof $ref === "string" ? /^#\/\$defs\/(.*)$/s.exec($ref)?.[1] : undefined;
}

const ONE = ["items", "additionalProperties", "propertyNames", "not", "contains"];
const LISTS = ["allOf", "anyOf", "oneOf", "prefixItems"];
const MAPS = ["properties", "patternProperties"];

/** A copy of `schema` with `change` applied to it and to each schema within it. */
function mapped(schema: unknown, change: (schema: JsonSchema) => JsonSchema): unknown {
  if (typeof schema === "boolean") return schema;
  const inner = (each: unknown): unknown => mapped(each, change);
  const fields = Object.entries(asObject(schema)).map(([key, value]): [string, unknown] => {
    if (ONE.includes(key)) return [key, inner(value)];
    if (LISTS.includes(key)) return [key, asList(value).map(inner)];
    if (!MAPS.includes(key)) return [key, value];
    const entries = Object.entries(asObject(value)).map(([name, each]) => [name, inner(each)]);
    return [key, Object.fromEntries(entries)];
  });
  return change(Object.fromEntries(fields));
}

/** Hands out names that differ from each other, and have only letters, digits and `_.-`. */
export class Names {
  private readonly taken: Set<string>;

  constructor(reserved: readonly string[] = []) {
    this.taken = new Set(reserved);
  }

  take(wanted: string): string {
    const stem = wanted.replace(/[^\w.-]|^_/g, "-");
    let name = stem;
    for (let n = 2; this.taken.has(name); n++) name = `${stem}_${n}`;
    this.taken.add(name);
    return name;
  }
}

/** A document's `components.schemas`, to which the `$defs` of its schemas move. */
export class Components {
  readonly schemas: Record<string, unknown> = {};
  private readonly names = new Names();

  /** `dialect` rewrites one schema, without those within it, for the document's format. */
  constructor(private readonly dialect = (schema: JsonSchema): JsonSchema => schema) {}

  /** The schema in a form that can stand anywhere in the document. `owner` names its parts. */
  embed({ $defs, ...root }: JsonSchema, owner: string): JsonSchema {
    const parts = Object.entries(asObject($defs));
    const names = new Map(parts.map(([name]) => [name, this.names.take(`${owner}.${name}`)]));
    const move = (schema: unknown): unknown =>
      mapped(schema, (one) => {
        const { $ref: _, ...rest } = one;
        const name = names.get(definitionNameOf(one) ?? "");
        return this.dialect(name ? { ...rest, $ref: `#/components/schemas/${name}` } : rest);
      });
    for (const [name, part] of parts) this.schemas[names.get(name)!] = move(part);
    return move(root) as JsonSchema;
  }
}
