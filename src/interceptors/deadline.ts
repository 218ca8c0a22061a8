import type { Alarm } from "../core/alarms";
import type { Context } from "../core/context";
import { RequestTimeoutError } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import { Lifetime } from "../core/lifetime";
import { type PolicySupport, siteOf, standalone, stoppedError } from "./policy-support";

/**
 * On the handling side, turns the `$timeout` header into a deadline that aborts `ctx.signal` and
 * bounds nested calls. A local call needs none, as it shares its caller's lifetime.
 */
export class DeadlineInterceptor implements Interceptor {
  constructor(private readonly support: PolicySupport = standalone()) {}

  intercept(ctx: Context, next: Next): Promise<unknown> {
    const timeout = ctx.rawHeaders?.$timeout;
    if (typeof timeout !== "number" || !(timeout > 0)) return next(ctx);
    const { alarms } = this.support;
    const lifetime = (ctx.lifetime ??= new Lifetime());
    lifetime.deadline = Math.min(lifetime.deadline, performance.now() + timeout);
    const alarm: Alarm = {
      due: lifetime.deadline,
      slot: -1,
      ring: (early) =>
        lifetime.abort(
          early ? stoppedError(ctx) : new RequestTimeoutError({ ...siteOf(ctx), timeout }),
        ),
    };
    alarms.set(alarm);
    return next(ctx).then(
      (result) => {
        alarms.clear(alarm);
        lifetime.end();
        return result;
      },
      (error: unknown) => {
        alarms.clear(alarm);
        lifetime.end();
        throw error;
      },
    );
  }
}
