import { RequestCancelledError } from "../core/errors";
import { failStream, isStream } from "../core/streams";
import { type Pass, refuse } from "../core/reply";
import { Attempt, tooLate } from "./attempt";
import { siteOf } from "./policy-support";
import { Relay } from "./relay";

interface Followers {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

/**
 * Turns the `signal` call option into the call's lifetime. An abort rejects the call with
 * `RequestCancelledError`, and also ends a stream that the call has returned.
 */
export class CancellationInterceptor extends Relay {
  // One listener a signal, however many calls share it: Node warns about an eleventh.
  private readonly signals = new WeakMap<AbortSignal, Followers>();

  /** @internal */
  before(next: Pass): Pass {
    return (ctx, reply) => {
      const { signal } = ctx.options;
      if (signal === undefined || signal === null) return next(ctx, reply);
      const cancelled = (): Error =>
        Object.assign(new RequestCancelledError(siteOf(ctx)), { cause: signal.reason as unknown });
      if (ctx.lifetime?.reason !== undefined)
        return refuse(reply, tooLate(ctx, ctx.lifetime.reason));
      if (signal.aborted) return refuse(reply, cancelled());

      const attempt = new Attempt(ctx, ctx.lifetime?.deadline ?? Infinity);
      const unfollow = this.follow(signal, () => {
        attempt.abort(cancelled());
        // A later step may still be waiting, and must find the call cancelled when it goes on.
        ctx.lifetime = attempt;
      });
      attempt.run(next, {
        resolve: (result) => {
          if (isStream(result) && !result.destroyed) {
            const fail = (): void => failStream(result, cancelled());
            if (signal.aborted) fail();
            else result.once("close", this.follow(signal, fail));
          }
          unfollow();
          reply.resolve(result);
        },
        reject: (error) => {
          unfollow();
          reply.reject(error);
        },
      });
    };
  }

  private follow(signal: AbortSignal, callback: () => void): () => void {
    let followers = this.signals.get(signal);
    if (followers === undefined) {
      const callbacks = new Set<() => void>();
      followers = { callbacks, listener: (): void => callbacks.forEach((each) => each()) };
      this.signals.set(signal, followers);
      signal.addEventListener("abort", followers.listener);
    }
    const { callbacks, listener } = followers;
    callbacks.add(callback);
    return () => {
      if (!callbacks.delete(callback) || callbacks.size > 0) return;
      this.signals.delete(signal);
      signal.removeEventListener("abort", listener);
    };
  }
}
