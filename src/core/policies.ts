/** A failure as a policy's `check` sees it. */
export type CheckedError = Error & {
  code?: number;
  type?: string;
  retryable?: boolean;
  data?: unknown;
};

/** Caps retries across all calls, so that an outage does not multiply the load. */
export interface RetryBudget {
  /** Retries allowed per call of the last 10 s. Default 0.2. */
  ratio?: number;
  /** Retries allowed each second however few calls there are. Default 10. */
  minPerSecond?: number;
}

/** When and how fast a caller repeats a failed call. */
export interface RetryPolicy {
  /** Default false. */
  enabled?: boolean;
  /** Attempts after the first. Default 5. */
  retries?: number;
  /** Longest first wait, in milliseconds. Default 100. */
  delay?: number;
  /** Longest wait, in milliseconds. Default 2000. */
  maxDelay?: number;
  /** Growth of the wait from one retry to the next. Default 2. */
  factor?: number;
  /** Whether a failure is worth a retry. Default: its `retryable` field. */
  check?: (error: CheckedError) => unknown;
  /** Default: no budget. */
  budget?: RetryBudget;
}

/** When a caller stops calling an action on a failing node. */
export interface CircuitBreakerPolicy {
  /** Default false. */
  enabled?: boolean;
  /** Share of failed calls that opens the breaker, above 0 and up to 1. Default 0.5. */
  threshold?: number;
  /** Calls in the window below which `threshold` does not apply. Default 20. */
  minRequestCount?: number;
  /** Length of the sliding window, in seconds. Default 60. */
  windowTime?: number;
  /** Milliseconds from opening to the next probe. Default 10000. */
  halfOpenTime?: number;
  /** Whether an error counts as a failure. Default: its `code` is 500 or more, or no number. */
  check?: (error: CheckedError) => unknown;
  /** Opens at this many failures in the window, whatever their share. Default: off. */
  maxFailures?: number;
  /** False leaves timeouts uncounted. Default true. */
  failureOnTimeout?: boolean;
  /** False leaves errors other than timeouts uncounted. Default true. */
  failureOnReject?: boolean;
}

/** How many runs of one handler may overlap. */
export interface BulkheadPolicy {
  /** Default false. */
  enabled?: boolean;
  /** Runs at a time. Default 3. */
  concurrency?: number;
  /** Calls that may wait for a turn; 0 lets none wait. Default 10. */
  maxQueueSize?: number;
}

/** A circuit breaker's state. */
export type BreakerState = "closed" | "open" | "half-open";

/** Hears what the policies do; metrics are built on it. Names are those of registered handlers. */
export interface PolicyObserver {
  retried(action: string): void;
  timedOut(action: string): void;
  breakerChanged(action: string, nodeID: string, state: BreakerState): void;
  /** One call joined (+1) or left (-1) the bulkhead queue of an action or event handler. */
  queueChanged(handler: string, change: 1 | -1): void;
  cacheLookedUp(action: string, hit: boolean): void;
}
