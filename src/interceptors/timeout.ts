import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { RequestSkippedError } from "../core/errors";
import { type Pass, refuse } from "../core/reply";
import { Attempt, tooLate } from "./attempt";
import { checkPolicy, type PolicySupport, siteOf, standalone } from "./policy-support";
import { Relay } from "./relay";

function timeoutOf(ctx: Context, declared: number): number {
  const own = ctx.options.timeout;
  if (own !== undefined) return own || Infinity;
  const header = ctx.rawHeaders?.$timeout;
  return typeof header === "number" && header > 0 ? Math.min(header, declared) : declared;
}

/**
 * Limits each attempt of a call. The call's `timeout` beats the action's, which beats the default,
 * and none exceeds what the parent has left. The limit travels in the `$timeout` header.
 */
export class TimeoutInterceptor extends Relay {
  /** `defaultTimeout` is in milliseconds; 0 is none. */
  constructor(
    private readonly defaultTimeout = 0,
    private readonly support: PolicySupport = standalone(),
  ) {
    super();
    checkPolicy("timeout", defaultTimeout);
  }

  appliesTo(definition: Definition): boolean {
    return definition.kind === "action" && (definition.timeout ?? this.defaultTimeout) > 0;
  }

  /** @internal */
  before(next: Pass, definition: Definition): Pass {
    const own = definition.kind === "action" ? definition.timeout : undefined;
    const declared = (own ?? this.defaultTimeout) || Infinity;
    const { alarms, observer } = this.support;
    return (ctx, reply) => {
      const outer = ctx.lifetime;
      if (outer?.reason !== undefined) return refuse(reply, tooLate(ctx, outer.reason));
      let timeout = timeoutOf(ctx, declared);
      if (timeout === Infinity && (outer === undefined || outer.deadline === Infinity)) {
        return outer === undefined ? next(ctx, reply) : new Attempt(ctx, Infinity).run(next, reply);
      }
      const now = performance.now();
      let deadline = now + timeout;
      if (outer !== undefined && outer.deadline < deadline) {
        if (outer.deadline <= now) return refuse(reply, new RequestSkippedError(siteOf(ctx)));
        deadline = outer.deadline;
        timeout = Math.ceil(deadline - now);
      }
      const attempt = new Attempt(ctx, deadline, timeout, alarms);
      if (observer !== undefined) {
        attempt.onAbort(() => attempt.timedOut && observer.timedOut(ctx.action!.name));
      }
      attempt.run(next, reply);
    };
  }
}
