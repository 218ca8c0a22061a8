import type { Activity } from "../../core/activity";
import type { Definition } from "../../core/definitions";
import { asError } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import { isThenable } from "../../core/records";
import { composeTails, type Run, type Step, toNext } from "../../interceptors/compose";
import type { Invocable } from "../../registry/endpoint";
import type { Contexts } from "../contexts";
import type { LocalService } from "../local-service";

/** The running service that a handler belongs to. */
export interface HandlerOwner {
  readonly service: LocalService;
  /** `this` in its handlers. */
  readonly self: object;
  readonly activity: Activity;
}

/** An action or event handler of this node, behind its steps of the chain. An event's never rejects. */
export class LocalHandler implements Invocable {
  invoke: Invocable["invoke"] = (ctx, done) => this.compose().invoke(ctx, done);
  invokeWithDeadline: Next = (ctx) => this.compose().invokeWithDeadline(ctx);
  private isComposed = false;

  /** `steps` is asked when the chain is composed. `run` is the user's function. */
  constructor(
    private readonly owner: HandlerOwner,
    private readonly contexts: Contexts,
    private readonly definition: Definition,
    private readonly steps: () => readonly Step[],
    private readonly run: Run,
  ) {}

  /** Composes the chain, if that has not happened yet. Throws if an interceptor cannot be built. */
  compose(): this {
    if (this.isComposed) return this;
    const { definition, run } = this;
    const { full, short } = composeTails(this.steps(), definition, { run, next: toNext(run) });
    this.invoke = this.tracked(short.run);
    this.invokeWithDeadline = this.tracked(full.run);
    this.isComposed = true;
    return this;
  }

  /** Counts the run as running work, and makes its context the ambient one where that is needed. */
  private tracked(run: Run): Invocable["invoke"] {
    const { contexts } = this;
    const { service, activity } = this.owner;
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
        result = contexts.ambient === undefined ? run(ctx) : contexts.ambient.run(ctx, run, ctx);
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
