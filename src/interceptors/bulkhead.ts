import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { QueueIsFullError, RequestTimeoutError } from "../core/errors";
import type { Interceptor, Next } from "../core/interceptor";
import type { BulkheadPolicy, PolicyObserver } from "../core/policies";
import { BULKHEAD_DEFAULTS } from "../core/policy-defaults";
import { layered } from "../core/settings";
import { PerDefinition } from "./per-definition";
import {
  checkPolicy,
  type PolicySupport,
  siteOf,
  standalone,
  stoppedError,
} from "./policy-support";

/** The slots and the queue of one handler. */
class Compartment {
  private running = 0;
  /** In order of arrival. */
  private readonly queue = new Set<() => void>();

  constructor(
    readonly settings: Required<BulkheadPolicy>,
    private readonly name: string,
    private readonly observer: PolicyObserver | undefined,
  ) {}

  run(ctx: Context, next: Next): Promise<unknown> {
    const { concurrency, maxQueueSize } = this.settings;
    if (this.running < concurrency) {
      this.running++;
      return next(ctx).then(this.succeed, this.fail);
    }
    if (this.queue.size >= maxQueueSize) {
      const hint = `${concurrency} run and ${maxQueueSize} wait already; try again later, or raise the bulkhead's limits.`;
      return Promise.reject(new QueueIsFullError(siteOf(ctx), hint));
    }
    return this.turn(ctx).then(() => {
      const { lifetime } = ctx;
      if (lifetime?.reason !== undefined) return this.fail(lifetime.reason);
      if (ctx.broker.state === "stopped") return this.fail(stoppedError(ctx));
      // A busy event loop can free a slot after the deadline but before its timer has run.
      if (lifetime !== undefined && lifetime.deadline <= performance.now()) {
        return this.fail(new RequestTimeoutError(siteOf(ctx)));
      }
      return next(ctx).then(this.succeed, this.fail);
    });
  }

  /** Resolves when a finished run hands over its slot. */
  private turn({ lifetime }: Context): Promise<void> {
    if (lifetime?.reason !== undefined) return Promise.reject(lifetime.reason);
    return new Promise((resolve, reject) => {
      const leave = (reason?: Error): void => {
        this.queue.delete(leave);
        lifetime?.offAbort(leave);
        this.observer?.queueChanged(this.name, -1);
        if (reason === undefined) resolve();
        else reject(reason);
      };
      this.queue.add(leave);
      lifetime?.onAbort(leave);
      this.observer?.queueChanged(this.name, 1);
    });
  }

  private readonly succeed = (result: unknown): unknown => {
    if (this.queue.size === 0) this.running--;
    else this.queue.values().next().value!();
    return result;
  };

  private readonly fail = (error: unknown): never => {
    throw this.succeed(error);
  };
}

/**
 * Limits how many runs of one action or event handler overlap. Further calls wait, first in first
 * out, and leave the queue when they time out or are cancelled. Events named `$…` pass freely.
 */
export class BulkheadInterceptor implements Interceptor {
  private readonly compartments: PerDefinition<Compartment>;

  constructor(defaults: BulkheadPolicy = {}, { observer }: PolicySupport = standalone()) {
    checkPolicy("bulkhead", defaults);
    this.compartments = new PerDefinition(
      ({ bulkhead, name }) =>
        new Compartment(layered(BULKHEAD_DEFAULTS, defaults, bulkhead), name, observer),
    );
  }

  appliesTo(definition: Definition): boolean {
    return this.compartments.get(definition).settings.enabled;
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    if (ctx.eventName?.startsWith("$")) return next(ctx);
    return this.compartments.get(ctx.action ?? ctx.event!).run(ctx, next);
  }
}
