import type { JsonSchema } from "../index";
import { asList, asObject, definitionNameOf, Names } from "./schemas";

/** Deepest nesting that gets a type; what is deeper is `unknown`. */
const MAX_DEPTH = 64;

/** Any value as a literal on one line. All text from other nodes goes through this or `comment`. */
export function literal(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A line with a doc comment that the text cannot end or turn into a directive; "" without text. */
export function comment(text: unknown, indent: string): string {
  if (typeof text !== "string" || text === "") return "";
  const line = text.replace(/[\s\p{Cc}\p{Cf}]+/gu, " ").replaceAll("*/", "*\\/");
  return `${indent}/** ${line.replace(/(?<!\w)@/g, "(at)")} */\n`;
}

const PRIMITIVES = new Map<unknown, string>([
  ["string", "string"],
  ["number", "number"],
  ["integer", "number"],
  ["boolean", "boolean"],
  ["null", "null"],
]);

function joined(types: readonly string[], sign: "|" | "&"): string {
  const distinct = [...new Set(types)].filter((type) => sign === "|" || type !== "unknown");
  if (distinct.length === 0) return sign === "|" ? "never" : "unknown";
  if (distinct.includes("unknown")) return "unknown";
  return distinct.length === 1 ? distinct[0]! : `(${distinct.join(` ${sign} `)})`;
}

function constant(value: unknown): string {
  return value !== null && (typeof value === "object" || value === undefined)
    ? "unknown"
    : literal(value);
}

/** Writes JSON Schemas as TypeScript types. */
export class TypeWriter {
  /** The named types that those written so far refer to. */
  readonly declarations: string[] = [];
  private readonly names = new Names();
  private references = new Map<string, string>();

  /** A free identifier made of the letters and digits of `words`. `suffix` keeps it from being a keyword. */
  identifier(words: string, suffix: string): string {
    const parts = words.match(/[a-z\d]+/gi) ?? [];
    const stem = parts.map((part) => part[0]!.toUpperCase() + part.slice(1)).join("");
    return this.names.take(stem.replace(/^(?=\d)/, "N") + suffix);
  }

  /** The type of a whole schema, whose lines after the first start with `indent`. */
  write(schema: JsonSchema | undefined, indent: string): string {
    const parts = Object.entries(asObject(schema?.$defs));
    this.references = new Map(parts.map(([name]) => [name, this.identifier(name, "Data")]));
    for (const [name, part] of parts)
      this.declarations.push(`export type ${this.references.get(name)} = ${this.of(part, "", 0)};`);
    return this.of(schema, indent, 0);
  }

  private of(given: unknown, indent: string, depth: number): string {
    if (given === false) return "never";
    if (depth >= MAX_DEPTH) return "unknown";
    const schema = asObject(given);
    if ("const" in schema) return constant(schema.const);
    if (Array.isArray(schema.enum)) return joined(schema.enum.map(constant), "|");
    const inner = (each: unknown): string => this.of(each, indent, depth + 1);
    const kinds = schema.type === undefined ? [] : [schema.type].flat();
    const unions = [
      kinds.map((kind) => this.ofKind(kind, schema, indent, depth)),
      asList(schema.anyOf).map(inner),
      asList(schema.oneOf).map(inner),
    ];
    return joined(
      [
        this.references.get(definitionNameOf(schema) ?? "") ?? "unknown",
        ...unions.filter((union) => union.length > 0).map((union) => joined(union, "|")),
        ...asList(schema.allOf).map(inner),
      ],
      "&",
    );
  }

  private ofKind(kind: unknown, schema: JsonSchema, indent: string, depth: number): string {
    const inner = (each: unknown): string => this.of(each, indent, depth + 1);
    if (kind === "array") {
      if (!Array.isArray(schema.prefixItems)) return `${inner(schema.items)}[]`;
      const rest = typeof schema.items === "object" ? [`...${inner(schema.items)}[]`] : [];
      return `[${[...schema.prefixItems.map(inner), ...rest].join(", ")}]`;
    }
    if (kind !== "object") return PRIMITIVES.get(kind) ?? "unknown";
    const properties = Object.entries(asObject(schema.properties));
    if (properties.length === 0) return `{ [key: string]: ${inner(schema.additionalProperties)} }`;
    const deeper = `${indent}  `;
    const lines = properties.map(([key, each]) => {
      const mark = asList(schema.required).includes(key) ? "" : "?";
      const type = this.of(each, deeper, depth + 1);
      return `${comment(asObject(each).description, deeper)}${deeper}${literal(key)}${mark}: ${type};\n`;
    });
    return `{\n${lines.join("")}${indent}}`;
  }
}
