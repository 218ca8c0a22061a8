import { type CachePolicy, type Context, ServiceSchemaError } from "../../index";
import { isRecord, show, type Values } from "../json-values";

/** The values that steer Isomer itself, and say nothing about the caller. */
const FRAMEWORK_NAME = /^(#\$cache$|@\$|@traceparent$|@tracestate$)/;

/**
 * A program is sent all meta and headers, and nobody can see which of them it reads. So a call that
 * brings one which the policy does not name runs uncached, or fails in a strict broker. Left to the
 * broker's own check, one such call would end the action's caching for every caller.
 */
export function guardedCache(cache: unknown): unknown {
  const policy = (cache === true ? {} : cache) as CachePolicy;
  if (!isRecord(cache) && cache !== true) return cache;
  if ((policy.enabled ?? true) !== true || policy.shared === true) return cache;
  const names = [policy.keys, policy.vary, policy.shared].flat().map(String);
  // A part, such as `#user.id`, stands for its whole.
  const isNamed = (name: string): boolean =>
    FRAMEWORK_NAME.test(name) ||
    names.some((each) => each === name || each === name[0] || each.startsWith(`${name}.`));
  const unnamed = (prefix: string, values: Values): string | undefined => {
    for (const key in values) {
      if (values[key] !== undefined && !isNamed(prefix + key)) return prefix + key;
    }
    return undefined;
  };
  let hasWarned = false;
  const enabled = ({ broker, meta, headers, action }: Context): boolean => {
    const { keygen, checkKeys } = broker.cacher!.options;
    // What the cacher's own keygen reads is known to the broker's check alone.
    if (keygen || checkKeys === false) return true;
    const name = unnamed("#", meta) ?? unnamed("@", headers);
    if (name === undefined) return true;
    const problem = `A call of '${action!.name}' brings ${show(name)}, which its cache key lacks and its program may answer by. Add it to the cache's "vary" if it does, and to "shared" if not.`;
    if (broker.options.strict) throw new ServiceSchemaError(problem);
    if (!hasWarned) broker.getLogger("cacher").warn(`${problem} Such calls run uncached.`);
    hasWarned = true;
    return false;
  };
  return { ...policy, enabled };
}
