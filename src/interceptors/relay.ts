import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";
import { forward, type Pass, promised } from "../core/reply";

/** A policy of the caller's side. Where several follow each other, they share one promise. */
export abstract class Relay implements Interceptor {
  /** Runs `next` under this policy. */
  intercept(ctx: Context, next: Next): Promise<unknown> {
    const rest: Pass = (own, reply) => forward(next(own), reply);
    return promised(this.before(rest, (ctx.action ?? ctx.event)!), ctx);
  }

  /** @internal The policy for one action, in front of `next`. */
  abstract before(next: Pass, definition: Definition): Pass;
}

/** False for a user's subclass or spy that has put something else in the place of `intercept`. */
export function isRelay(interceptor: Interceptor): interceptor is Relay {
  return interceptor instanceof Relay && interceptor.intercept === Relay.prototype.intercept;
}
