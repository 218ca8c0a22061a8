import type { AnyContext, Broker } from "../common/forward";
import type { Definition, Middleware, RetryPolicyOptions } from "../common/schema";
import { aroundActions, labelsOf, registerCallCounter } from "./around-actions";

const ATTEMPTS = "moleculer.request.retry.attempts.total";

/** Repeats a failed call on its caller's node, with growing waits. */
export function Retry(broker: Broker): Middleware {
  async function repeat(ctx: AnyContext, action: Definition, wait: number): Promise<unknown> {
    const { requestID, _retryAttempts: attempts } = ctx;
    broker.logger.warn(`Calling '${action.name}' again in ${wait} ms.`, { requestID, attempts });
    await broker.Promise.delay(wait);
    const next = Object.assign(ctx.copy(), { _retryAttempts: attempts });
    if (action.visibility === "private") {
      return action.service.actions[action.rawName]!(ctx.params, { ctx: next });
    }
    const { nodeID } = ctx.options;
    return broker.call(action.name, ctx.params, nodeID ? { ctx: next, nodeID } : { ctx: next });
  }

  return {
    name: "Retry",
    created: () => registerCallCounter(broker, ATTEMPTS, "Failures that may be retried"),
    ...aroundActions((next, action) => {
      const policy: Required<RetryPolicyOptions> = {
        ...broker.options.retryPolicy,
        ...action.retryPolicy,
      };
      if (!policy.enabled) return next;
      return (ctx) => {
        const earlier = (ctx._retryAttempts ??= 0);
        return next(ctx).catch((error: Error) => {
          const isForAnotherNode = ctx.endpoint?.local && ctx.nodeID !== broker.nodeID;
          if (isForAnotherNode || !policy.check(error)) throw error;
          broker.metrics.increment(ATTEMPTS, labelsOf(action));
          const { retries } = ctx.options;
          if (earlier >= (typeof retries === "number" ? retries : policy.retries)) throw error;
          ctx._retryAttempts = earlier + 1;
          if (ctx.span) {
            ctx.span.setError(error);
            ctx.span.addTags({ retryAttempts: earlier + 1 });
            ctx.finishSpan(ctx.span);
          }
          const wait = Math.min(policy.delay * policy.factor ** earlier, policy.maxDelay);
          return repeat(ctx, action, wait);
        });
      };
    }),
  };
}
