import type { BulkheadPolicy, CircuitBreakerPolicy, RetryPolicy } from "./policies";

/** A policy with every default filled in. The settings `Off` have none, and stay off unless set. */
type InForce<P, Off extends keyof P = never> = Required<Omit<P, Off>> & Pick<P, Off>;

/** What the retry policy does unless it is told otherwise. */
export const RETRY_DEFAULTS: Readonly<InForce<RetryPolicy, "budget">> = {
  enabled: false,
  retries: 5,
  delay: 100,
  maxDelay: 2000,
  factor: 2,
  check: (error) => error.retryable,
};

/** What the circuit breaker does unless it is told otherwise. */
export const BREAKER_DEFAULTS: Readonly<InForce<CircuitBreakerPolicy, "maxFailures">> = {
  enabled: false,
  threshold: 0.5,
  minRequestCount: 20,
  windowTime: 60,
  halfOpenTime: 10_000,
  check: ({ code }) => typeof code !== "number" || code >= 500,
  failureOnTimeout: true,
  failureOnReject: true,
};

/** What the bulkhead does unless it is told otherwise. */
export const BULKHEAD_DEFAULTS: Readonly<InForce<BulkheadPolicy>> = {
  enabled: false,
  concurrency: 3,
  maxQueueSize: 10,
};
