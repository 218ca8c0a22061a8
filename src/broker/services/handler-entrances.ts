import type { Activity } from "../../core/activity";
import type { Context } from "../../core/context";
import type { Definition } from "../../core/definitions";
import { asError } from "../../core/errors";
import type { Interceptor, Next } from "../../core/interceptor";
import { isThenable } from "../../core/records";
import { applicable, compose, toNext } from "../../interceptors/chain";
import type { Entrances } from "../../registry/endpoint";
import type { InterceptorSet } from "../interceptor-set";
import type { Parts } from "../parts";
import type { LocalService } from "./local-service";

/** Returns a result or a promise of one, or throws. */
export type Run = (ctx: Context) => unknown;

/** The running service that a handler belongs to. */
export interface HandlerHome {
  readonly parts: Parts;
  readonly interceptors: InterceptorSet;
  readonly service: LocalService;
  /** `this` in its handlers. */
  readonly self: object;
  readonly activity: Activity;
}

/** Like `compose`, but an answer that the first step has at once needs no promise. */
function join([first, ...rest]: readonly Interceptor[], last: Run): Run {
  if (first === undefined) return last;
  const next = compose(rest, toNext(last));
  return (ctx) => first.intercept(ctx, next);
}

/** The handling side's chain for one action or event handler. An event's entrance never rejects. */
export class HandlerEntrances implements Entrances {
  invoke: Entrances["invoke"] = (ctx, done) => this.open().invoke(ctx, done);
  invokeWithDeadline: Next = (ctx) => this.open().invokeWithDeadline(ctx);
  private isOpen = false;

  /** `own` are the service's and the handler's interceptors. */
  constructor(
    private readonly home: HandlerHome,
    private readonly definition: Definition,
    private readonly own: readonly Interceptor[],
    private readonly handler: Run,
  ) {}

  /** Composes the chain, if that has not happened yet. Throws if an interceptor cannot be built. */
  open(): this {
    if (this.isOpen) return this;
    const { definition, own, handler } = this;
    const { interceptors } = this.home;
    const steps = [...interceptors.shared().incoming, ...own, ...interceptors.handlerPolicies];
    const inner = join(applicable(steps, definition), handler);
    const observers = applicable(interceptors.observers, definition);
    this.invoke = this.tracked(join(observers, inner));
    this.invokeWithDeadline = this.tracked(join([...observers, interceptors.deadline], inner));
    this.isOpen = true;
    return this;
  }

  /** Counts the run as running work, and makes its context the ambient one where that is needed. */
  private tracked(run: Run): Entrances["invoke"] {
    const { parts, service, activity } = this.home;
    const { kind, name } = this.definition;
    const succeed = (result: unknown): unknown => {
      activity.leave();
      return result;
    };
    const fail = (error: unknown): Promise<unknown> => {
      activity.leave();
      if (kind === "action") return Promise.reject(asError(error));
      service.logger.error(`The handler of the event '${name}' failed.`, error);
      return Promise.resolve();
    };
    return (ctx, done) => {
      ctx.service = service;
      activity.enter();
      let result: unknown;
      try {
        result = parts.ambient === undefined ? run(ctx) : parts.ambient.run(ctx, run, ctx);
      } catch (error) {
        done?.();
        return fail(error);
      }
      if (!isThenable(result)) {
        done?.();
        return Promise.resolve(succeed(result));
      }
      if (done === undefined) return Promise.resolve(result).then(succeed, fail);
      return Promise.resolve(result).then(
        (value) => {
          done();
          return succeed(value);
        },
        (error: unknown) => {
          done();
          return fail(error);
        },
      );
    };
  }
}
