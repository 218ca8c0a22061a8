import type { Definition } from "../core/definitions";
import type { ComposedChain, Interceptor, Next, Tail } from "../core/interceptor";
import { forward, type Pass, promised } from "../core/reply";
import { isRelay } from "./relay";

/** Returns a result or a promise of one, or throws. */
export type Run = Tail["run"];

/** An interceptor at its place in a chain, with the rule for when it can be left out. */
export interface Step {
  readonly interceptor: Interceptor;
  readonly rule: "declared" | "on-demand" | "opaque";
}

function stepsOf(rule: Step["rule"]): (...interceptors: (Interceptor | undefined)[]) => Step[] {
  return (...interceptors) =>
    interceptors.flatMap((interceptor) => (interceptor ? [{ interceptor, rule }] : []));
}

/** Steps that are in a chain unless their `appliesTo` says no. Undefined is a feature that is off. */
export const declared = stepsOf("declared");

/** Steps that a single call can turn on. The short chain has them only if `appliesTo` says yes. */
export const onDemand = stepsOf("on-demand");

/** Like `declared`, for users' steps. They may turn anything on, so no later step is left out. */
export const opaque = stepsOf("opaque");

/** Makes a function that may throw or return a plain value into one that always returns a promise. */
export function toNext(run: Run): Next {
  return (ctx) => {
    try {
      return Promise.resolve(run(ctx));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  };
}

/** The tail that starts with a function of promises. */
export function tailOf(next: Next, run: Run = next): Tail {
  return { run, next, pass: (ctx, reply) => forward(next(ctx), reply) };
}

/** The tail that starts with a `Pass`. */
export function tailOfPass(pass: Pass): Tail {
  const next: Next = (ctx) => promised(pass, ctx);
  return { run: next, next, pass };
}

function prepend(interceptor: Interceptor, { next, pass }: Tail, definition: Definition): Tail {
  if (isRelay(interceptor)) return tailOfPass(interceptor.before(pass, definition));
  return tailOf(
    // Not `toNext(run)`, which would cost every step one more call.
    (ctx) => {
      try {
        return Promise.resolve(interceptor.intercept(ctx, next));
      } catch (error) {
        return Promise.reject(error as Error);
      }
    },
    (ctx) => interceptor.intercept(ctx, next),
  );
}

/**
 * Joins the steps, the first outermost, into the full chain of `definition` and the short one that
 * is derived from it. The two share what they can, and each step's `appliesTo` is asked once.
 */
export function compose(
  steps: readonly Step[],
  definition: Definition,
  end: Tail,
  shortEnd = end,
): ComposedChain {
  const wanted = steps.map(
    ({ interceptor, rule }) => interceptor.appliesTo?.(definition) ?? rule !== "on-demand",
  );
  let [full, short] = [end, shortEnd];
  for (let at = steps.length - 1; at >= 0; at--) {
    const { interceptor, rule } = steps[at]!;
    if (!wanted[at] && rule !== "on-demand") continue;
    const isShared = short === full || rule === "opaque";
    full = prepend(interceptor, full, definition);
    if (wanted[at]) short = isShared ? full : prepend(interceptor, short, definition);
  }
  return { full, short, isEmpty: short === shortEnd };
}
