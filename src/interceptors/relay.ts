import type { Context } from "../core/context";
import type { Interceptor, Next } from "../core/interceptor";
import { forward, type Pass, promised, type Reply } from "../core/reply";

/** A policy of the caller's side. Where several follow each other, they share one promise. */
export abstract class Relay implements Interceptor {
  /** Runs `next` under this policy. */
  intercept(ctx: Context, next: Next): Promise<unknown> {
    const rest: Pass = (own, reply) => forward(next(own), reply);
    return promised((own, reply) => this.pass(own, rest, reply), ctx);
  }

  /** @internal What `intercept` does, under the rules of a `Pass`. It may throw before `next`. */
  abstract pass(ctx: Context, next: Pass, reply: Reply): void;
}

/** False for a user's subclass or spy that has put something else in the place of `intercept`. */
export function isRelay(interceptor: Interceptor): interceptor is Relay {
  return interceptor instanceof Relay && interceptor.intercept === Relay.prototype.intercept;
}
