import type { Alarm } from "../core/alarms";
import type { Context } from "../core/context";
import type { ActionDefinition, Definition } from "../core/definitions";
import type { CheckedError, RetryPolicy } from "../core/policies";
import { RETRY_DEFAULTS } from "../core/policy-defaults";
import { layered } from "../core/settings";
import { type Pass, promised, Rescue } from "../core/reply";
import { PerDefinition } from "./per-definition";
import { checkPolicy, type PolicySupport, standalone, stoppedError } from "./policy-support";
import { RetryAllowance } from "./retry-allowance";
import { Relay } from "./relay";

type Settings = Required<Omit<RetryPolicy, "budget">> & { allowance?: RetryAllowance };

/** Between half of the curve and all of it, so that callers that failed together spread out. */
export function backoff({ delay, factor, maxDelay }: Settings, retry: number): number {
  if (delay === 0) return 0;
  return Math.min(delay * factor ** retry, maxDelay) * (0.5 + Math.random() / 2);
}

/**
 * Repeats a failed call, on the caller only. The `retries` call option beats the action's
 * `retryPolicy`, which beats the defaults. A call that carries a stream is never repeated.
 */
export class RetryInterceptor extends Relay {
  private readonly settings: PerDefinition<Settings>;

  constructor(
    defaults: RetryPolicy = {},
    private readonly support: PolicySupport = standalone(),
  ) {
    super();
    checkPolicy("retryPolicy", defaults);
    const shared = defaults.budget && new RetryAllowance(defaults.budget);
    this.settings = new PerDefinition((definition) => {
      const own = (definition as ActionDefinition).retryPolicy;
      const allowance = own?.budget ? new RetryAllowance(own.budget) : shared;
      return layered<Settings>(RETRY_DEFAULTS, defaults, own, { allowance });
    });
  }

  appliesTo(definition: Definition): boolean {
    return definition.kind === "action" && this.settings.get(definition).enabled;
  }

  /** @internal */
  before(next: Pass, definition: Definition): Pass {
    const settings = this.settings.get(definition);
    return (ctx, reply) => {
      const retries = ctx.options.retries ?? (settings.enabled ? settings.retries : 0);
      if (retries === 0 || ctx.stream !== undefined) return next(ctx, reply);
      settings.allowance?.recordCall();
      next(ctx, new Rescue(reply, (error) => this.retry(ctx, next, settings, retries, error)));
    };
  }

  private async retry(
    ctx: Context,
    next: Pass,
    settings: Settings,
    retries: number,
    error: CheckedError,
  ): Promise<unknown> {
    for (let retry = 0; retry < retries; retry++) {
      if (ctx.lifetime?.reason !== undefined || ctx.broker.state === "stopped") break;
      if (!settings.check(error)) break;
      const due = performance.now() + backoff(settings, retry);
      if (due >= (ctx.lifetime?.deadline ?? Infinity) || settings.allowance?.spend() === false)
        break;
      await this.waitUntil(due, ctx);
      if (ctx.action!.service !== undefined) this.support.observer?.retried(ctx.action!.name);
      ctx.rawResponseHeaders = undefined;
      try {
        return await promised(next, ctx);
      } catch (failure) {
        error = failure as CheckedError;
      }
    }
    throw error;
  }

  private waitUntil(due: number, ctx: Context): Promise<void> {
    const { alarms } = this.support;
    const { lifetime } = ctx;
    return new Promise((resolve, reject) => {
      const abort = (reason: Error): void => {
        alarms.clear(alarm);
        reject(reason);
      };
      const alarm: Alarm = {
        due,
        slot: -1,
        ring: (early) => {
          lifetime?.offAbort(abort);
          if (early) reject(stoppedError(ctx));
          else resolve();
        },
      };
      lifetime?.onAbort(abort);
      alarms.set(alarm);
    });
  }
}
