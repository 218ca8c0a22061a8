import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Interceptor, Next } from "../core/interceptor";
import { type ParamsCheck, ParamsValidator } from "../validation/params-validator";
import { PerDefinition } from "./per-definition";

/** Replaces `ctx.params` with their checked form, or fails with a `ValidationError`. */
export class ValidationInterceptor implements Interceptor {
  private readonly checks: PerDefinition<{ check: ParamsCheck | undefined }>;

  constructor(private readonly validator: ParamsValidator = new ParamsValidator(true)) {
    this.checks = new PerDefinition((definition) => ({ check: validator.compile(definition) }));
  }

  /** Throws if the definition's rules are wrong. */
  appliesTo(definition: Definition): boolean {
    return this.checks.get(definition).check !== undefined;
  }

  /** @internal Reports the parameters of one service that look validated and are not. */
  review(definitions: readonly Definition[]): void {
    this.validator.review(definitions);
  }

  intercept(ctx: Context, next: Next): Promise<unknown> {
    const checked = this.checks.get(ctx.action ?? ctx.event!).check!(ctx.params, ctx);
    if (typeof (checked as Partial<Promise<unknown>> | undefined)?.then !== "function") {
      ctx.params = checked;
      return next(ctx);
    }
    return Promise.resolve(checked).then((params) => {
      if (ctx.lifetime?.reason !== undefined) throw ctx.lifetime.reason;
      ctx.params = params;
      return next(ctx);
    });
  }
}
