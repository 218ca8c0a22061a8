import { BrokerOptionsError } from "../core/errors";
import {
  BOOLEAN,
  findProblem,
  FUNCTION,
  integerRule,
  numberRule,
  objectRule,
  type Rule,
  type Rules,
  typeRule,
} from "../core/settings";
import { DEFAULT_LOCK_TTL } from "./locks";

/** A hundred years; Redis refuses an expiry that overflows. */
const LONGEST_TTL = 100 * 365 * 24 * 3600;

const TTL = numberRule(0, Infinity, "seconds");

/** For a setting of Moleculer's that is not needed here. */
export const IGNORED: Rule = { accepts: () => true, expected: "anything" };

const COMMON: Rules = {
  ttl: TTL,
  prefix: typeRule("string"),
  maxParamsLength: integerRule(0),
  missingResponse: IGNORED,
  // Read where they are used; a value that makes no sense gives the default.
  clone: IGNORED,
  lock: IGNORED,
  keygen: FUNCTION,
  checkKeys: BOOLEAN,
};

/** Throws unless `options` holds only valid common settings and the cacher's `own`. */
export function checkCacherOptions(options: unknown, own: Rules): void {
  const problem = findProblem("cacher.options", options, objectRule({ ...COMMON, ...own }));
  if (problem) throw new BrokerOptionsError(problem);
}

/** Whole milliseconds for a `ttl` in seconds; 0 is for ever. Throws for a wrong value. */
export function lifetimeOf(ttl: number | null | undefined): number {
  const problem = findProblem("ttl", ttl, TTL);
  if (problem) throw new RangeError(problem);
  return !ttl || ttl > LONGEST_TTL ? 0 : Math.ceil(ttl * 1000);
}

/** Milliseconds for which a lock is held at most. Throws for a wrong value. */
export function lockTtlOf(ttl: number | null | undefined): number {
  const problem = findProblem("ttl", ttl, numberRule(0, Infinity, "milliseconds"));
  if (problem) throw new RangeError(problem);
  return ttl || DEFAULT_LOCK_TTL;
}
