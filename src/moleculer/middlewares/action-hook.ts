import { toList } from "../../core/records";
import type { AnyContext } from "../common/forward";
import { isFunction, match } from "../common/helpers";
import type { Fields, LooseFunction } from "../common/loose";
import type { Definition, Middleware } from "../common/schema";

/** An action's hooks of one kind, in running order: `*` is outermost, its own innermost. */
function hooksOf(action: Definition, kind: "before" | "after" | "error"): LooseFunction[] {
  const { service } = action;
  const { "*": all, ...named }: Fields = service?.schema?.hooks?.[kind] ?? {};
  const name: string = action.rawName || action.name;
  const matching = Object.entries(named)
    .filter(([key]) => key.split("|").some((pattern) => match(name, pattern)))
    .map(([, hooks]) => hooks);
  const own = action.hooks?.[kind];
  return (kind === "before" ? [all, ...matching, own] : [own, ...matching, all])
    .flatMap((hooks) => toList<unknown>(hooks))
    .map((hook) => {
      if (typeof hook !== "string") return hook;
      if (!isFunction(service[hook])) {
        service.logger.warn(`The '${kind}' hook '${hook}' of '${name}' is no method: skipped.`);
      }
      return service[hook];
    })
    .filter(isFunction);
}

/** Runs the `hooks` of a schema and of its actions. */
export function ActionHook(): Middleware {
  return {
    name: "ActionHook",
    localAction(next, action: Definition) {
      const before = hooksOf(action, "before");
      const after = hooksOf(action, "after");
      const onError = hooksOf(action, "error");
      if (before.length + after.length + onError.length === 0) return next;

      const run = async (ctx: AnyContext): Promise<unknown> => {
        for (const hook of before) await hook.call(ctx.service, ctx);
        let result: unknown = await next(ctx);
        for (const hook of after) result = await hook.call(ctx.service, ctx, result);
        return result;
      };
      return (ctx) =>
        onError.reduce(
          (outcome, hook) => outcome.catch((error) => hook.call(ctx.service, ctx, error)),
          this.Promise.resolve(run(ctx)),
        );
    },
  };
}
