import { MoleculerError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import { isFunction } from "../common/helpers";
import type { Fields } from "../common/loose";
import type { Definition, Middleware } from "../common/schema";
import { aroundActions, labelsOf, registerCallCounter } from "./around-actions";

const FALLBACKS = "moleculer.request.fallback.total";

/** Answers a failed call with its `fallbackResponse`, or else with its action's `fallback`. */
export function Fallback(broker: Broker): Middleware {
  function note(ctx: AnyContext, error: Error, labels: Fields): void {
    const details = { requestID: ctx.requestID, err: error?.message };
    broker.logger.warn(`The call to '${labels.action}' failed; a fallback answers.`, details);
    broker.metrics.increment(FALLBACKS, labels);
    ctx.fallbackResult = true;
  }

  function answer(ctx: AnyContext, action: Definition, error: Error): unknown {
    const response = ctx.options.fallbackResponse;
    if (response) {
      note(ctx, error, { action: action.name });
      return isFunction(response) ? response(ctx, error) : response;
    }
    const { fallback, service } = action;
    // A remote action's own fallback has had its turn on its node.
    if (!fallback || service?.local === false) throw error;
    const method: unknown = typeof fallback === "string" ? service[fallback] : fallback;
    if (!isFunction(method)) {
      throw new MoleculerError(
        `The 'fallback' of '${action.name}' must be a function or the name of a method, but is '${fallback}'.`,
      );
    }
    note(ctx, error, labelsOf(action));
    return method.call(service, ctx, error);
  }

  return {
    name: "Fallback",
    created: () => registerCallCounter(broker, FALLBACKS, "Calls that a fallback answered"),
    ...aroundActions((next, action) => (ctx) => {
      if (!action.fallback && !ctx.options.fallbackResponse) return next(ctx);
      return next(ctx).catch((error: Error) => answer(ctx, action, error));
    }),
  };
}
