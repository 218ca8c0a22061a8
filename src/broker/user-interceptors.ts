import { BrokerOptionsError } from "../core/errors";
import type { Interceptor, InterceptorSource } from "../core/interceptor";
import { show } from "../core/names";
import type { Injector } from "../injection/injector";
import type { Middlewares } from "./compat/middleware/middlewares";
import type { ResolvedOptions } from "./options/options";

type List = readonly Interceptor[];

/** Builds the interceptors that a user lists, with the middlewares' hooks among them. */
export class UserInterceptors {
  /** Run around each attempt that goes to another node. */
  readonly remote: List;
  private shared: { incoming: List; outgoing: List } | undefined = undefined;

  constructor(
    private readonly options: Pick<ResolvedOptions, "interceptors" | "callInterceptors">,
    private readonly middlewares: Middlewares,
    private readonly injector: Injector,
  ) {
    this.remote = middlewares.remote;
  }

  /** Run around every handler of this node. */
  incoming(): List {
    return this.build().incoming;
  }

  /** Run around every call and event that this node sends. */
  outgoing(): List {
    return this.build().outgoing;
  }

  /**
   * Builds the broker's own lists. That waits for their first use, so that their dependencies can be
   * registered in the container after the broker is constructed.
   */
  build(): { incoming: List; outgoing: List } {
    const { interceptors, callInterceptors } = this.options;
    return (this.shared ??= {
      incoming: [...this.resolve(interceptors, "the broker"), ...this.middlewares.incoming],
      outgoing: this.resolve(callInterceptors, "the broker"),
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
