import type { ServiceBroker } from "../index";
import type { Template } from "./views";

/** The keywords of JSON Schema that an example is made from. Any may be missing or malformed. */
interface Schema {
  $ref?: string;
  $defs?: Record<string, Schema>;
  type?: string | string[];
  format?: string;
  default?: unknown;
  const?: unknown;
  enum?: unknown[];
  examples?: unknown[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  allOf?: Schema[];
  properties?: Record<string, Schema>;
  required?: string[];
  items?: Schema;
  minimum?: number;
  exclusiveMinimum?: number;
}

/** Levels and values of an example. A schema may refer to itself. */
const [MAX_DEPTH, MAX_VALUES] = [6, 500];

const FORMATS = new Map([
  ["email", "name@example.com"],
  ["uri", "https://example.com/"],
  ["uuid", "00000000-0000-4000-8000-000000000000"],
  ["date", "2030-01-01"],
  ["date-time", "2030-01-01T00:00:00.000Z"],
]);

/** Follows references, and takes the first of several forms. */
function resolve(given: Schema | undefined, root: Schema): Schema {
  let schema = given ?? {};
  for (let hops = 0; hops < MAX_DEPTH; hops++) {
    const { $ref, anyOf, oneOf, allOf, ...rest } = schema;
    const target = $ref === "#" ? root : $ref && root.$defs?.[$ref.replace("#/$defs/", "")];
    const next = target || (anyOf ?? oneOf ?? allOf)?.[0];
    if (!next) break;
    schema = { ...next, ...rest };
  }
  return schema;
}

function exampleOf(root: Schema): unknown {
  let left = MAX_VALUES;
  const make = (given: Schema | undefined, depth: number): unknown => {
    const schema = resolve(given, root);
    const stated = schema.default ?? schema.const ?? schema.examples?.[0] ?? schema.enum?.[0];
    if (stated !== undefined) return stated;
    const isFull = depth >= MAX_DEPTH || left-- <= 0;
    switch ([schema.type ?? (schema.properties && "object")].flat()[0]) {
      case "string":
        return FORMATS.get(schema.format ?? "") ?? "";
      case "integer":
      case "number":
        return schema.minimum ?? (schema.exclusiveMinimum ?? -1) + 1;
      case "boolean":
        return false;
      case "array":
        return isFull || !schema.items ? [] : [make(schema.items, depth + 1)];
      case "object": {
        // An optional field is left out, unless it has a default: a made-up value would be sent.
        const fields = Object.entries(isFull ? {} : (schema.properties ?? {})).filter(
          ([name, field]) => schema.required?.includes(name) || field.default !== undefined,
        );
        return Object.fromEntries(fields.map(([name, field]) => [name, make(field, depth + 1)]));
      }
      default:
        return depth === 0 ? {} : null;
    }
  };
  return make(root, 0);
}

function fieldsOf(prefix: string, root: Schema = {}): Template["fields"] {
  const { properties = {}, required = [] } = resolve(root, root);
  return Object.entries(properties).map(([name, field]) => {
    const { enum: values, format, type = "any" } = resolve(field, root);
    const kinds = values?.map((value) => JSON.stringify(value)) ?? [format ?? type].flat();
    return { name: prefix + name, type: kinds.join(" | "), required: required.includes(name) };
  });
}

/** What the form begins with for an action or an event. Null if no service has one of this name. */
export async function templateOf(
  broker: ServiceBroker,
  kind: "action" | "event",
  name: string,
): Promise<Template | null> {
  const { actions, events } = await broker.describe({ [kind]: name });
  const contracts = [...actions, ...events];
  const contract = contracts.find(({ params }) => params !== undefined) ?? contracts[0];
  if (contract === undefined) return null;
  const { params, headers, meta } = contract as Record<"params" | "headers" | "meta", Schema>;
  const json = (schema: Schema = {}): string => JSON.stringify(exampleOf(schema), null, 2);
  return {
    description: contract.description ?? null,
    durable: events.some(({ durable }) => durable),
    params: json(params),
    headers: json(headers),
    meta: json(meta),
    fields: [...fieldsOf("", params), ...fieldsOf("headers.", headers), ...fieldsOf("meta.", meta)],
  };
}
