import { POLICY_RULES } from "./policy-rules";
import { BOOLEAN, type Rules, typeRule } from "./settings";

/** The allowed values of the fields that make an event handler durable. */
export const DURABLE_RULES = {
  durable: BOOLEAN,
  from: {
    accepts: (value) => value === "start" || value === "now",
    expected: '"start" or "now"',
  },
  timeout: POLICY_RULES.timeout,
  retryPolicy: POLICY_RULES.retryPolicy,
} as const satisfies Rules;

/** The allowed values of a schedule's own fields. */
export const SCHEDULE_RULES = {
  cron: typeRule("string"),
  timezone: typeRule("string"),
  overlap: BOOLEAN,
  timeout: POLICY_RULES.timeout,
} as const satisfies Rules;
