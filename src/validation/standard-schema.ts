import { isThenable } from "../core/records";
import type { StandardSchema } from "../core/schema";
import { invalid, pathOf } from "./issues";

interface Issue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
  /** The standard gives a rule no name; Zod and ArkType have `code`, Valibot has `type`. */
  code?: unknown;
  type?: unknown;
}

interface Result {
  value?: unknown;
  issues?: readonly Issue[];
}

/** Whether `rules` follows Standard Schema. ArkType's schemas are functions. */
export function isStandardSchema(rules: unknown): rules is StandardSchema {
  const standard = (rules as Partial<StandardSchema> | null | undefined)?.["~standard"];
  return typeof standard?.validate === "function";
}

/** Compiles a check that gives the schema's output. `field` prefixes the paths of its issues. */
export function compileStandardSchema(
  schema: StandardSchema,
  field: string,
): (value: unknown) => unknown {
  const standard = schema["~standard"];
  const settle = (result: unknown): unknown => {
    const { value, issues } = result as Result;
    if (!issues) return value;
    throw invalid(
      Array.from(issues, ({ message, path = [], code, type }) => {
        const keys = Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
        const rule = [code, type].find((name) => typeof name === "string");
        return { field: pathOf(field, keys.join(".")), type: rule ?? "invalid", message };
      }),
    );
  };
  return (value) => {
    const result = standard.validate(value ?? {});
    return isThenable(result) ? Promise.resolve(result).then(settle) : settle(result);
  };
}
