import { BrokerOptionsError } from "../core/errors";
import type { Interceptor, InterceptorSource } from "../core/interceptor";
import { show } from "../core/names";
import type { Injector } from "../injection/injector";
import { BulkheadInterceptor } from "../interceptors/bulkhead";
import { CacheInterceptor } from "../interceptors/cache";
import { CacheEvictInterceptor } from "../interceptors/cache-evict";
import { CancellationInterceptor } from "../interceptors/cancellation";
import { CircuitBreakerInterceptor } from "../interceptors/circuit-breaker";
import { DeadlineInterceptor } from "../interceptors/deadline";
import { FallbackInterceptor } from "../interceptors/fallback";
import { FallbackResponseInterceptor } from "../interceptors/fallback-response";
import { RetryInterceptor } from "../interceptors/retry";
import { TimeoutInterceptor } from "../interceptors/timeout";
import { ValidationInterceptor } from "../interceptors/validation";
import type { Middlewares } from "./middleware/middlewares";
import type { Parts } from "./parts";

type Steps = readonly (Interceptor | undefined)[];

/** One broker's interceptors, built in and the user's, from which its chains are composed. */
export class InterceptorSet {
  readonly cancellation = new CancellationInterceptor();
  readonly fallbackResponse = new FallbackResponseInterceptor();
  readonly retry: RetryInterceptor;
  readonly breaker: CircuitBreakerInterceptor;
  readonly timeout: TimeoutInterceptor;
  readonly deadline: DeadlineInterceptor;
  readonly validation: ValidationInterceptor | undefined;
  /** What watches a handler from the outside. */
  readonly observers: Steps;
  /** The policies between the user's interceptors and a handler, outermost first. */
  readonly handlerPolicies: Steps;
  private resolved: { incoming: Steps; outgoing: Steps } | undefined = undefined;

  constructor(
    private readonly parts: Parts,
    private readonly injector: Injector,
    readonly middlewares: Middlewares,
  ) {
    const { options, alarms, metrics, validator, cacher } = parts;
    const support = { alarms, observer: metrics };
    this.retry = new RetryInterceptor(options.retryPolicy, support);
    this.breaker = new CircuitBreakerInterceptor(options.circuitBreaker, support);
    this.timeout = new TimeoutInterceptor(options.requestTimeout, support);
    this.deadline = new DeadlineInterceptor(support);
    this.validation = validator && new ValidationInterceptor(validator);
    this.observers = [parts.tracing.incoming, metrics?.incoming, parts.statistics];
    this.handlerPolicies = [
      this.validation,
      new FallbackInterceptor(),
      cacher && new CacheInterceptor(cacher, support),
      new CacheEvictInterceptor(),
      new BulkheadInterceptor(options.bulkhead, support),
    ];
  }

  /**
   * The broker-wide steps of each side. They are built on first use, so that their dependencies can
   * be registered in the container after the broker is constructed.
   */
  shared(): { incoming: Steps; outgoing: Steps } {
    const { options, tracing, metrics } = this.parts;
    return (this.resolved ??= {
      incoming: [...this.resolve(options.interceptors, "the broker"), ...this.middlewares.incoming],
      outgoing: [
        ...this.resolve(options.callInterceptors, "the broker"),
        tracing.outgoing,
        metrics?.outgoing,
      ],
    });
  }

  /** Builds the classes among `sources`; `owner` names their place in an error. */
  resolve(sources: readonly InterceptorSource[], owner: string): Interceptor[] {
    return sources.map((source) => {
      const isClass = typeof source === "function" && source.prototype !== undefined;
      const built = (isClass ? this.injector.resolve(source) : source) as Interceptor | undefined;
      if (typeof built?.intercept === "function") return built;
      throw new BrokerOptionsError(
        `An interceptor of ${owner} is ${isClass ? `the class ${source.name}` : show(source)}, which has no intercept(ctx, next) method.`,
      );
    });
  }
}
