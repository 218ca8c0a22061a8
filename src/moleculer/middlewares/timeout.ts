import { RequestTimeoutError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Definition, Middleware } from "../common/schema";
import { aroundActions, labelsOf, registerCallCounter } from "./around-actions";

const TIMEOUTS = "moleculer.request.timeout.total";

/** Rejects a call that outlasts its own timeout, its action's, or else `requestTimeout`. */
export function Timeout(broker: Broker): Middleware {
  function expire(ctx: AnyContext, action: Definition): Error {
    const { nodeID, requestID } = ctx;
    const { timeout } = ctx.options;
    const error = new RequestTimeoutError({ action: action.name, nodeID });
    broker.logger.warn(`The call to '${action.name}' timed out.`, { requestID, nodeID, timeout });
    broker.metrics.increment(TIMEOUTS, labelsOf(action));
    broker.transit?.removePendingRequest(ctx.id, error);
    return error;
  }

  return {
    name: "Timeout",
    created: () => registerCallCounter(broker, TIMEOUTS, "Calls that timed out"),
    ...aroundActions((next, action) => (ctx) => {
      const timeout = (ctx.options.timeout ??= action.timeout ?? broker.options.requestTimeout)!;
      if (!(timeout > 0)) return next(ctx);
      ctx.startHrTime ??= process.hrtime();
      const outcome = next(ctx);
      return new broker.Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(expire(ctx, action)), Math.ceil(timeout));
        outcome.then(
          (result) => {
            clearTimeout(timer);
            resolve(result);
          },
          (error: Error) => {
            clearTimeout(timer);
            reject(error);
          },
        );
      });
    }),
  };
}
