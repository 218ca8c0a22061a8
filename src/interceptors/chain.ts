import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";

/** Makes a function that may throw or return a plain value into one that always returns a promise. */
export function toNext(run: (ctx: Context) => unknown): Next {
  return (ctx) => {
    try {
      return Promise.resolve(run(ctx));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  };
}

/** Joins interceptors into one function; the first in the list is the outermost. */
export function compose(interceptors: readonly Interceptor[], last: Next): Next {
  return interceptors.reduceRight<Next>(
    (next, interceptor) => (ctx) => {
      try {
        return Promise.resolve(interceptor.intercept(ctx, next));
      } catch (error) {
        return Promise.reject(error as Error);
      }
    },
    last,
  );
}

/** The interceptors that want to be in the chain of `definition`. */
export function applicable(
  interceptors: readonly (Interceptor | undefined)[],
  definition: Definition,
): Interceptor[] {
  return interceptors.filter(
    (interceptor): interceptor is Interceptor =>
      interceptor !== undefined && (interceptor.appliesTo?.(definition) ?? true),
  );
}
