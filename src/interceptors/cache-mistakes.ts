import type { ActionDefinition } from "../core/definitions";
import { nearestName } from "../core/names";
import { isRecord } from "../core/records";
import type { CachePolicy, ParameterBinding, ServiceSchema } from "../core/schema";
import { type Coverage, isCallerKey, keyOfBinding, type Source } from "./cache-coverage";
import { declaredParams, fieldsOf } from "./cache-fields";

/** The whole message about a cache key that cannot tell calls apart. */
export function describeMistake(action: ActionDefinition, problem: string): string {
  const owner = (action.service as { schema?: ServiceSchema } | undefined)?.schema;
  const type = owner?.useClass ?? owner?.useValue?.constructor;
  const code = type && typeof action.method === "string" ? ` (${type.name}.${action.method})` : "";
  return `The action '${action.name}'${code} cannot be cached: ${problem}`;
}

/** Says that the handler gets a value which the key lacks. `how` is a verb, such as "reads". */
export function unkeyed(how: string, name: string, { keygen }: CachePolicy): string {
  let fix = `Add "${name}" to 'keys'`;
  if (keygen) fix = "Read it in 'keygen'";
  else if (isCallerKey(name)) fix = `Add "${name}" to 'vary'`;
  else if (name.startsWith("locals.")) fix = "Add the meta or header that it comes from to 'vary'";
  return `it ${how} '${name}', which its cache key lacks, so one caller would get another's answer. ${fix}, or set shared: ["${name}"] if they may share one.`;
}

function misspelt(key: string, meant: string): string {
  return `its cache key names '${key}', which is not among its params, and lacks '${meant}', so different calls would share one answer. Correct 'keys', or declare '${key}' in the params' rules.`;
}

/** A key that the rules do not declare does harm only beside a declared field that the key lacks. */
function findMisspeltKey(
  key: string,
  action: ActionDefinition,
  coverage: Coverage,
): string | undefined {
  let fields: ReturnType<typeof fieldsOf> = declaredParams(action);
  if (fields.has(key)) return undefined;
  let path = "";
  for (const step of key.split(".")) {
    // The rules of a list describe its items.
    if (fields === undefined || /^\d+$|^length$/.test(step)) return undefined;
    if (!fields.has(step)) {
      const lacking = [...fields.keys()].filter((field) => !coverage.covers(path + field));
      const meant = nearestName(step, lacking);
      return meant && misspelt(key, path + meant);
    }
    fields = fieldsOf(fields.get(step));
    path += `${step}.`;
  }
  return undefined;
}

/** Says what the action's declaration shows to be missing from its cache key, or nothing. */
export function findDeclaredMistake(
  action: ActionDefinition,
  policy: CachePolicy,
  coverage: Coverage,
): string | undefined {
  // What a `keygen` reads shows only when it runs.
  if (coverage.isTotal || policy.keygen) return undefined;
  for (const key of policy.keys ?? []) {
    const problem = isCallerKey(key) ? undefined : findMisspeltKey(key, action, coverage);
    if (problem) return problem;
  }
  for (const binding of (action.bindings ?? []) as ParameterBinding[]) {
    const name = keyOfBinding(binding);
    if (!name || (binding.source === "params" && !policy.keys)) continue;
    // Which part of a whole object the method uses shows when it runs.
    const isWhole = binding.key === undefined;
    if (!coverage.covers(name) && !(isWhole && coverage.mentions(name as Source))) {
      return unkeyed("takes", name, policy);
    }
  }
  if (typeof action.callerState !== "string" || coverage.identifiesCaller) return undefined;
  return `${action.callerState}, which may differ between callers with one cache key. Add the meta or header that tells them apart to 'vary', or set shared: true if they may share one answer.`;
}

const loosely = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");

/** For params with no rules: says if they lack a key, and have it in another case, such as `Id`. */
export function findMiscasedKey(
  params: unknown,
  { keys, keygen }: CachePolicy,
  coverage: Coverage,
): string | undefined {
  if (!keys || keygen || coverage.isTotal || !isRecord(params)) return undefined;
  for (const key of keys) {
    const [first = ""] = key.split(".");
    if (isCallerKey(key) || first in params || key in params) continue;
    const wanted = loosely(first);
    const meant = Object.keys(params).find((field) => loosely(field) === wanted);
    if (meant !== undefined && !coverage.covers(meant)) return misspelt(key, meant);
  }
  return undefined;
}
