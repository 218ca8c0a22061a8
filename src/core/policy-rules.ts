import {
  BOOLEAN,
  FUNCTION,
  integerRule,
  MILLISECONDS,
  numberRule,
  objectRule,
  type Rule,
  typeRule,
} from "./settings";

const STRINGS: Rule = {
  accepts: (value) => Array.isArray(value) && value.every((item) => typeof item === "string"),
  expected: "a list of strings",
};

const CACHE = objectRule({
  enabled: typeRule("boolean", "function"),
  keys: STRINGS,
  vary: STRINGS,
  shared: {
    accepts: (value) => typeof value === "boolean" || STRINGS.accepts(value),
    expected: "a boolean or a list of strings",
  },
  ttl: numberRule(0, 1e9, "seconds"),
  keygen: FUNCTION,
  maxParamsLength: integerRule(0),
  // A value that makes no sense gives the default.
  lock: { accepts: () => true, expected: "anything" },
});

/** The allowed values of each policy, in broker options, in schemas and as advertised by peers. */
export const POLICY_RULES = {
  timeout: MILLISECONDS,
  retryPolicy: objectRule({
    enabled: BOOLEAN,
    retries: integerRule(0),
    delay: MILLISECONDS,
    maxDelay: MILLISECONDS,
    factor: numberRule(1),
    check: FUNCTION,
    budget: objectRule({ ratio: numberRule(0), minPerSecond: numberRule(0) }),
  }),
  circuitBreaker: objectRule({
    enabled: BOOLEAN,
    threshold: {
      accepts: (value) => typeof value === "number" && value > 0 && value <= 1,
      expected: "a number above 0 and up to 1",
    },
    minRequestCount: integerRule(0),
    windowTime: numberRule(0.01, 86_400, "seconds"),
    halfOpenTime: MILLISECONDS,
    check: FUNCTION,
    maxFailures: integerRule(1),
    failureOnTimeout: BOOLEAN,
    failureOnReject: BOOLEAN,
  }),
  bulkhead: objectRule({
    enabled: BOOLEAN,
    concurrency: integerRule(1),
    maxQueueSize: integerRule(0),
  }),
  fallback: typeRule("function", "string"),
  cache: {
    ...CACHE,
    accepts: (value) => typeof value === "boolean" || CACHE.accepts(value),
    expected: "a boolean or an object",
  },
  cacheEvict: STRINGS,
} as const satisfies Record<string, Rule>;
