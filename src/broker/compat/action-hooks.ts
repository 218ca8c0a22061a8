import type { Context } from "../../core/context";
import { ServiceSchemaError } from "../../core/errors";
import { show } from "../../core/names";
import { toList, type Values } from "../../core/records";
import type { ActionHooks, ServiceHooks } from "../../core/schema";
import { eventMatcher } from "../../core/wildcard";

type Kind = keyof ActionHooks;
type BoundHook = (ctx: Context, outcome?: unknown) => unknown;

const KINDS: readonly string[] = ["before", "after", "error"] satisfies Kind[];

/** The hooks of one kind in running order: `*` is outermost, the action's own innermost. */
function select(
  kind: Kind,
  rawName: string,
  service: ServiceHooks | undefined,
  action: ActionHooks | undefined,
): unknown[] {
  const { "*": all, ...named }: Values = service?.[kind] ?? {};
  const matching = Object.keys(named)
    .filter((key) => key.split("|").some((pattern) => eventMatcher(pattern.trim())(rawName)))
    .map((key) => named[key]);
  const own = action?.[kind];
  const groups = kind === "before" ? [all, ...matching, own] : [own, ...matching, all];
  return groups.flatMap((group) => toList(group));
}

function bind(hook: unknown, kind: Kind, rawName: string, self: object): BoundHook {
  const method = typeof hook === "string" ? (self as Values)[hook] : hook;
  if (typeof method === "function") return (method as BoundHook).bind(self);
  throw new ServiceSchemaError(
    `A '${kind}' hook of action '${rawName}' is ${show(hook)}, which is neither a function nor the name of one of the service's methods.`,
  );
}

/**
 * Runs a schema's hooks around `handler`, or returns `handler` if none applies to the action.
 *
 * Moleculer 0.14.36 and 0.15.2 run hooks inside validation, the cache and the bulkhead: a hook sees
 * checked params, a cache hit skips it, and an error hook goes before `fallback` and never sees a
 * `ValidationError`. So this belongs directly around the handler.
 */
export function withHooks(
  handler: (ctx: Context) => unknown,
  rawName: string,
  service: ServiceHooks | undefined,
  action: ActionHooks | undefined,
  self: object,
): (ctx: Context) => unknown {
  const stray = Object.keys({ ...service, ...action }).find((kind) => !KINDS.includes(kind));
  if (stray !== undefined) {
    throw new ServiceSchemaError(
      `The hooks of action '${rawName}' have the key ${show(stray)}. Use 'before', 'after' or 'error'.`,
    );
  }
  const hooksOf = (kind: Kind): BoundHook[] =>
    select(kind, rawName, service, action).map((hook) => bind(hook, kind, rawName, self));
  const [before, after, onError] = [hooksOf("before"), hooksOf("after"), hooksOf("error")];
  if (before.length + after.length + onError.length === 0) return handler;

  const run = async (ctx: Context): Promise<unknown> => {
    for (const hook of before) await hook(ctx);
    let result = await handler(ctx);
    for (const hook of after) result = await hook(ctx, result);
    return result;
  };
  return (ctx) =>
    onError.reduce((outcome, hook) => outcome.catch((error) => hook(ctx, error)), run(ctx));
}
