import type { Cacher } from "../cachers";
import { BulkheadInterceptor } from "../interceptors/bulkhead";
import { CacheInterceptor } from "../interceptors/cache";
import { CacheEvictInterceptor } from "../interceptors/cache-evict";
import { CancellationInterceptor } from "../interceptors/cancellation";
import { CircuitBreakerInterceptor } from "../interceptors/circuit-breaker";
import { DeadlineInterceptor } from "../interceptors/deadline";
import { FallbackInterceptor } from "../interceptors/fallback";
import { FallbackResponseInterceptor } from "../interceptors/fallback-response";
import type { PolicySupport } from "../interceptors/policy-support";
import { RetryInterceptor } from "../interceptors/retry";
import { TimeoutInterceptor } from "../interceptors/timeout";
import { ValidationInterceptor } from "../interceptors/validation";
import type { ParamsValidator } from "../validation/params-validator";
import type { ResolvedOptions } from "./options/options";

/** One broker's built-in interceptors. Their order is in `chain.ts`. */
export class Policies {
  readonly cancellation = new CancellationInterceptor();
  readonly fallbackResponse = new FallbackResponseInterceptor();
  readonly retry: RetryInterceptor;
  readonly breaker: CircuitBreakerInterceptor;
  readonly timeout: TimeoutInterceptor;
  readonly deadline: DeadlineInterceptor;
  /** Undefined if validation is off. */
  readonly validation: ValidationInterceptor | undefined;
  readonly fallback = new FallbackInterceptor();
  /** Undefined without a cacher. */
  readonly cache: CacheInterceptor | undefined;
  readonly cacheEvict = new CacheEvictInterceptor();
  readonly bulkhead: BulkheadInterceptor;

  constructor(
    options: Pick<
      ResolvedOptions,
      "retryPolicy" | "circuitBreaker" | "requestTimeout" | "bulkhead"
    >,
    support: PolicySupport,
    validator: ParamsValidator | undefined,
    cacher: Cacher | undefined,
  ) {
    this.retry = new RetryInterceptor(options.retryPolicy, support);
    this.breaker = new CircuitBreakerInterceptor(options.circuitBreaker, support);
    this.timeout = new TimeoutInterceptor(options.requestTimeout, support);
    this.deadline = new DeadlineInterceptor(support);
    this.validation = validator && new ValidationInterceptor(validator);
    this.cache = cacher && new CacheInterceptor(cacher, support);
    this.bulkhead = new BulkheadInterceptor(options.bulkhead, support);
  }
}
