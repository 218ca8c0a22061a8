import { isRecord, type Values } from "../../core/records";
import { MAX_DEPTH } from "../plain-data";
import { both, defined, type JsonSchema, literal, objectOf } from "./json-schema";

const PATTERNS = {
  alpha: "^[a-zA-Z]+$",
  alphanum: "^[a-zA-Z0-9]+$",
  alphadash: "^[a-zA-Z0-9_-]+$",
  numeric: "^-?[0-9]\\d*(\\.\\d+)?$",
  hex: "^([0-9a-fA-F]{2})*$",
};

const number = (value: unknown): number | undefined =>
  typeof value === "number" ? value : undefined;

/** Reads the short form, as in `"string[]|optional|min:3"`. */
function ruleOfText(text: string): Values {
  const [type = "", ...flags] = text.split("|").map((part) => part.trim());
  const rule: Values = type.endsWith("[]") ? { type: "array", items: type.slice(0, -2) } : { type };
  const fields = flags.map((flag): [string, unknown] => {
    const [, key, value] = /^(.*?)\s*:\s*(.*)$/s.exec(flag) ?? [];
    if (key === undefined) return flag.startsWith("no-") ? [flag.slice(3), false] : [flag, true];
    if (value === "true" || value === "false") return [key, value === "true"];
    return [key, Number.isNaN(Number(value)) ? value : Number(value)];
  });
  return { ...rule, ...Object.fromEntries(fields) };
}

/** Turns fastest-validator's schemas, as JSON carries them, into JSON Schema. */
class Converter {
  private depth = 0;

  constructor(private readonly aliases: Values) {}

  ofRoot(schema: Values): JsonSchema {
    if (Array.isArray(schema) || schema.$$root === true) return this.ofRule(this.read(schema));
    return this.ofRule({ type: "object", props: schema, strict: schema.$$strict });
  }

  /** A rule in its long form. */
  private read(given: unknown): Values {
    if (Array.isArray(given)) {
      const optional = given.every((each) => !Array.isArray(each) && this.read(each).optional);
      return { type: "multi", rules: given, optional };
    }
    let rule = typeof given === "string" ? ruleOfText(given) : isRecord(given) ? given : {};
    if (typeof rule.$$type === "string") rule = { ...ruleOfText(rule.$$type), props: rule };
    const alias = Object.hasOwn(this.aliases, String(rule.type)) && this.aliases[String(rule.type)];
    return isRecord(alias) ? { ...alias, ...rule, type: alias.type } : rule;
  }

  private ofRule(rule: Values): JsonSchema {
    if (this.depth >= MAX_DEPTH) return {};
    this.depth++;
    const schema = defined(this.ofType(rule));
    this.depth--;
    const text = [rule.description, rule.label].find((each) => typeof each === "string");
    return {
      ...(rule.nullable === true ? { anyOf: [schema, { type: "null" }] } : schema),
      ...defined({ default: rule.default, description: text }),
    };
  }

  private ofType(rule: Values): JsonSchema {
    const inner = (each: unknown): JsonSchema => this.ofRule(this.read(each));
    const least = number(rule.length) ?? number(rule.min) ?? (rule.empty === false ? 1 : undefined);
    const most = number(rule.length) ?? number(rule.max);
    const values = Array.isArray(rule.enum) ? rule.enum : undefined;
    switch (rule.type) {
      case "string":
        return [
          ...(typeof rule.pattern === "string" && !rule.patternFlags ? [rule.pattern] : []),
          ...(typeof rule.contains === "string" ? [literal(rule.contains)] : []),
          ...Object.entries(PATTERNS).flatMap(([flag, pattern]) => (rule[flag] ? [pattern] : [])),
        ].reduce(
          (schema, pattern) => both(schema, { pattern }),
          defined({ type: "string", minLength: least, maxLength: most, enum: values }),
        );
      case "number":
        return {
          type: rule.integer ? "integer" : "number",
          minimum: number(rule.min),
          maximum: number(rule.max),
          exclusiveMinimum: rule.positive ? 0 : undefined,
          exclusiveMaximum: rule.negative ? 0 : undefined,
          const: number(rule.equal),
          not: number(rule.notEqual) === undefined ? undefined : { const: rule.notEqual },
        };
      case "boolean":
        return { type: "boolean" };
      case "email":
        return { type: "string", format: "email", minLength: number(rule.min), maxLength: most };
      case "url":
        return { type: "string", format: "uri" };
      case "uuid":
        return { type: "string", format: "uuid" };
      case "date":
        return { type: "string", format: "date-time" };
      case "mac":
      case "currency":
      case "objectID":
        return { type: "string" };
      case "enum":
        return { enum: Array.isArray(rule.values) ? rule.values : undefined };
      case "equal":
        return { const: rule.value };
      case "forbidden":
        return rule.remove ? {} : { type: "null" };
      case "multi":
        return { anyOf: Array.isArray(rule.rules) ? rule.rules.map(inner) : undefined };
      case "array": {
        const items = both(rule.items ? inner(rule.items) : {}, defined({ enum: values }));
        const uniqueItems = rule.unique ? true : undefined;
        return { type: "array", items, minItems: least, maxItems: most, uniqueItems };
      }
      case "tuple": {
        const prefixItems = Array.isArray(rule.items) ? rule.items.map(inner) : undefined;
        const size = prefixItems?.length;
        return { type: "array", prefixItems, minItems: size, maxItems: size };
      }
      case "record":
        return { type: "object", additionalProperties: rule.value ? inner(rule.value) : undefined };
      case "object":
        return this.ofObject(rule);
      default:
        return {};
    }
  }

  private ofObject(rule: Values): JsonSchema {
    const sizes = { minProperties: number(rule.minProps), maxProperties: number(rule.maxProps) };
    const props = rule.props ?? rule.properties;
    if (!isRecord(props)) return { type: "object", ...sizes };
    const rules = Object.entries(props)
      .filter(([key]) => !key.startsWith("$$"))
      .map(([key, each]) => [key, this.read(each)] as const);
    const required = rules.filter(
      ([, each]) => !each.optional && each.default === undefined && each.type !== "forbidden",
    );
    return {
      ...objectOf(
        rules.map(([key, each]) => [key, this.ofRule(each)]),
        required.map(([key]) => key),
      ),
      ...sizes,
      additionalProperties: rule.strict === true ? false : undefined,
    };
  }
}

/** The JSON Schema of a fastest-validator schema. A rule that it cannot express allows any value. */
export function jsonSchemaOfFastest(schema: Values, aliases: Values = {}): JsonSchema {
  return new Converter(aliases).ofRoot(schema);
}
