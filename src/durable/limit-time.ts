import { type CallSite, RequestTimeoutError } from "../core/errors";
import type { Lifetime } from "../core/lifetime";

/**
 * Aborts `lifetime` with a `RequestTimeoutError` after `timeout` milliseconds; 0 is no limit.
 * Whoever calls it clears the timer.
 */
export function limitTime(
  lifetime: Lifetime,
  timeout: number,
  site: CallSite,
): NodeJS.Timeout | undefined {
  if (timeout === 0) return undefined;
  lifetime.deadline = performance.now() + timeout;
  return setTimeout(() => {
    const message = `The handler of '${site.action}' timed out after ${timeout} ms.`;
    lifetime.abort(Object.assign(new RequestTimeoutError({ ...site, timeout }), { message }));
  }, timeout);
}
