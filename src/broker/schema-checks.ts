import type { Definition } from "../core/definitions";
import { messageOf, ServiceSchemaError } from "../core/errors";
import { isName, isPattern, NAME_RULE, show } from "../core/names";
import { POLICY_RULES } from "../core/policy-rules";
import { isRecord, toList, type Values } from "../core/records";
import type { ServiceSchema } from "../core/schema";
import { findProblem } from "../core/settings";
import { createStrategy } from "../registry/strategies";
import { namesOf } from "../registry/registry-waits";
import { serviceNameIn } from "./naming";

const VISIBILITIES: readonly unknown[] = ["published", "public", "protected", "private"];

/** Members of a running service that a method must not replace. */
const RESERVED = new Set([
  ...["name", "version", "fullName", "settings", "metadata", "schema", "originalSchema"],
  ...["broker", "logger", "actions", "$routes", "Promise", "__proto__"],
]);

const isUnset = (value: unknown): boolean => value === undefined || value === null;

function serviceProblem(schema: ServiceSchema): string | undefined {
  if (!isName(schema.name)) return `'name' is ${show(schema.name)}; ${NAME_RULE}.`;
  for (const field of ["settings", "metadata", "actions", "events", "methods", "hooks"]) {
    const value = schema[field];
    if (!isUnset(value) && !isRecord(value))
      return `'${field}' must be an object, but is ${show(value)}.`;
  }
  const { version } = schema;
  if (!["string", "number"].includes(typeof (version ?? "")) || !isName(serviceNameIn(schema))) {
    return `'version' must be a number or a name, but is ${show(version)}.`;
  }
  for (const hook of ["merged", "created", "started", "stopped"]) {
    const wrong = toList(schema[hook]).find((each) => typeof each !== "function");
    if (wrong !== undefined) return `'${hook}' must be a function, but is ${show(wrong)}.`;
  }
  for (const [kind, hooks] of Object.entries(schema.hooks ?? {})) {
    if (isUnset(hooks) || isRecord(hooks)) continue;
    return `'hooks.${kind}' must be an object keyed by action name or '*', but is ${show(hooks)}.`;
  }
  for (const [name, method] of Object.entries(schema.methods ?? {})) {
    if (RESERVED.has(name)) return `the method name '${name}' is reserved. Choose another.`;
    if (typeof handlerOf(method) !== "function")
      return `the method '${name}' is ${show(method)}, not a function.`;
  }
  return thrownBy(() => namesOf(schema.dependencies));
}

function thrownBy(check: () => unknown): string | undefined {
  try {
    check();
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** The function of a method, which may also be given as `{ handler }`. */
export function handlerOf(method: unknown): unknown {
  return isRecord(method) ? method.handler : method;
}

/** Throws `ServiceSchemaError` for a mistake in the service's own fields. */
export function checkService(schema: ServiceSchema): void {
  const problem = serviceProblem(schema);
  if (problem === undefined) return;
  throw new ServiceSchemaError(`Service ${schema.useClass?.name ?? show(schema.name)}: ${problem}`);
}

function handlerProblem(definition: Definition, self: object): string | undefined {
  const { kind, name, group, handler, visibility, fallback, strategy, strategyOptions } =
    definition;
  if (!(kind === "action" ? isName : isPattern)(name))
    return `its name is not valid; ${NAME_RULE}.`;
  if (kind === "event" && !isName(group)) return `'group' is ${show(group)}; ${NAME_RULE}.`;
  if (typeof handler !== "function")
    return `'handler' must be a function, but is ${show(handler)}.`;
  if (!isUnset(visibility) && !VISIBILITIES.includes(visibility)) {
    return `'visibility' must be one of ${VISIBILITIES.join(", ")}, but is ${show(visibility)}.`;
  }
  for (const [policy, rule] of Object.entries(POLICY_RULES)) {
    const problem = findProblem(policy, definition[policy], rule);
    if (problem !== undefined) return problem;
  }
  if (typeof fallback === "string" && typeof (self as Values)[fallback] !== "function") {
    return `'fallback' must be a function or the name of a method, but the service has no method ${show(fallback)}.`;
  }
  return isUnset(strategy) ? undefined : thrownBy(() => createStrategy(strategy, strategyOptions));
}

/** How errors name an action or an event handler. */
export function labelOf(definition: Definition, schema: ServiceSchema): string {
  const { kind, name, method } = definition;
  const owner = schema.useClass?.name;
  const place =
    owner && typeof method === "string" ? `${owner}.${method}` : `service '${schema.name}'`;
  return `${kind} ${show(name)} (${place})`;
}

/** Throws `ServiceSchemaError` for a mistake in an action or event handler. `self` is its `this`. */
export function checkHandler(definition: Definition, schema: ServiceSchema, self: object): void {
  const problem = handlerProblem(definition, self);
  if (problem !== undefined)
    throw new ServiceSchemaError(`In ${labelOf(definition, schema)}: ${problem}`);
}
