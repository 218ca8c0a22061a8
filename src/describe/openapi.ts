import type { ActionContract, Contracts, DeclaredError, JsonSchema } from "../index";
import type { DocumentInfo } from "./project-info";
import { asObject, Components } from "./schemas";

const ERROR: JsonSchema = {
  type: "object",
  properties: {
    name: { type: "string" },
    message: { type: "string" },
    code: { type: "integer" },
    type: { type: "string" },
    data: {},
  },
  required: ["name", "message", "code"],
};

const INVALID: DeclaredError = {
  code: 422,
  type: "VALIDATION_ERROR",
  description: "The params break their rules. `data` lists each fault as { field, type, message }.",
};

const json = (schema: JsonSchema): object => ({ content: { "application/json": { schema } } });

/** One response for each status. A code that is no HTTP error falls under `default`. */
function failures(errors: readonly DeclaredError[]): Record<string, object> {
  const lines = new Map<string, string[]>([["default", ["Any other error."]]]);
  for (const { code, type, description } of errors) {
    const status = code >= 400 && code <= 599 ? String(code) : "default";
    const line = [type, description].filter(Boolean).join(": ") || `Error ${code}.`;
    lines.set(status, [...(lines.get(status) ?? []), line]);
  }
  const body = json({ $ref: "#/components/schemas/Error" });
  return Object.fromEntries(
    [...lines].map(([status, all]) => [status, { description: all.join("\n\n"), ...body }]),
  );
}

function operationOf(action: ActionContract, components: Components): object {
  const { name, service, description, params, headers, meta, result, errors } = action;
  const embed = (schema: JsonSchema): JsonSchema => components.embed(schema, name);
  const parameters = Object.entries(asObject(headers && embed(headers).properties)).map(
    ([header, schema]) => ({ name: header, in: "header", schema }),
  );
  // No params at all are read as `{}`.
  const required = params !== undefined && (params.type !== "object" || "required" in params);
  return {
    operationId: name,
    tags: [service],
    description,
    ...(parameters.length > 0 && { parameters }),
    requestBody: { required, ...json(embed(params ?? {})) },
    responses: {
      200: { description: "The action's result.", ...json(embed(result ?? {})) },
      ...failures(params === undefined ? errors : [INVALID, ...errors]),
    },
    "x-meta": meta && embed(meta),
  };
}

/** An OpenAPI 3.1 document in which each action is `POST /<name>`. */
export function openApiOf({ actions }: Contracts, info: DocumentInfo): object {
  const components = new Components();
  const paths = actions.map((action): [string, object] => [
    `/${encodeURIComponent(action.name)}`,
    { post: operationOf(action, components) },
  ]);
  return {
    openapi: "3.1.0",
    info,
    tags: [...new Set(actions.map(({ service }) => service))].map((name) => ({ name })),
    paths: Object.fromEntries(paths),
    components: { schemas: { Error: ERROR, ...components.schemas } },
  };
}
