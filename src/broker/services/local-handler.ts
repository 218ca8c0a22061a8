import type { Activity } from "../../core/activity";
import { isolated, keepContext } from "../../core/async-scope";
import type { Context } from "../../core/context";
import type { Definition } from "../../core/definitions";
import { asError } from "../../core/errors";
import type { Next } from "../../core/interceptor";
import { isThenable } from "../../core/records";
import { forward, type Pass } from "../../core/reply";
import { isStream, isStreamable, toStream } from "../../core/streams";
import type { Tap, Tappable } from "../../core/tap";
import { compose, type Run, type Step, tailOf, toNext } from "../../interceptors/compose";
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
export class LocalHandler implements Invocable, Tappable {
  invoke: Next = (ctx) => this.compose().invoke(ctx);
  pass: Pass = (ctx, reply) => this.compose().pass(ctx, reply);
  invokeWithDeadline: Next = (ctx) => this.compose().invokeWithDeadline(ctx);
  /** The two forms of its chain, once they are composed. */
  private runs: { short: Run; full: Run } | undefined = undefined;
  private tap: Tap | undefined = undefined;

  /** `steps` is asked when the chain is composed. `run` is the user's function. */
  constructor(
    private readonly owner: HandlerOwner,
    private readonly contexts: Contexts,
    readonly definition: Definition,
    private readonly steps: () => readonly Step[],
    private readonly run: Run,
  ) {}

  /** Composes the chain, if that has not happened yet. Throws if an interceptor cannot be built. */
  compose(): this {
    if (this.runs !== undefined) return this;
    const { definition, run: handler } = this;
    const run: Run = (ctx) => keepContext(handler(ctx));
    const { full, short } = compose(this.steps(), definition, tailOf(toNext(run), run));
    this.runs = { short: short.run, full: full.run };
    this.setTap(this.tap);
    return this;
  }

  /** The steps stay as they were composed, so users' interceptors and middlewares keep their state. */
  setTap(tap: Tap | undefined): void {
    this.tap = tap;
    if (this.runs === undefined) return;
    const [short, full] = [this.runs.short, this.runs.full].map((run) =>
      this.scoped(tap?.around(run) ?? run),
    );
    this.invoke = this.tracked(short!);
    this.pass = this.relayed(short!);
    this.invokeWithDeadline = this.tracked(full!);
  }

  /**
   * Counts the run as running work, and gives it an async context of its own, in which its context
   * is the ambient one where that is needed.
   */
  private scoped(run: Run): Run {
    const { contexts } = this;
    const { service, activity } = this.owner;
    const start: Run = (ctx) => {
      // The scope is this run's alone, so there is nothing to restore, which costs much on Node 24.
      contexts.ambient?.enterWith(ctx);
      return run(ctx);
    };
    return (ctx) => {
      ctx.service = service;
      activity.enter();
      return isolated(start, ctx);
    };
  }

  private tracked(start: Run): Next {
    const { service, activity } = this.owner;
    const { nodeID } = service.broker;
    const isAction = this.definition.kind === "action";
    const succeed = (result: unknown): unknown => {
      activity.leave();
      return result;
    };
    return (ctx) => {
      const fail = (error: unknown): Promise<unknown> => {
        activity.leave();
        return this.failed(error, ctx);
      };
      const finish =
        isAction && ctx.nodeID !== nodeID
          ? (value: unknown): unknown =>
              isStreamable(succeed(value)) ? this.streamOf(value, ctx) : value
          : succeed;
      let result: unknown;
      try {
        result = start(ctx);
      } catch (error) {
        return fail(error);
      }
      return isThenable(result)
        ? Promise.resolve(result).then(finish, fail)
        : Promise.resolve(finish(result));
    };
  }

  private relayed(start: Run): Pass {
    const { activity } = this.owner;
    const next = toNext(start);
    return (ctx, reply) =>
      void next(ctx).then(
        (result) => {
          activity.leave();
          reply.resolve(result);
        },
        (error: unknown) => {
          activity.leave();
          forward(this.failed(error, ctx), reply);
        },
      );
  }

  /** A result as the kind of stream that can travel. A caller on this node gets the result itself. */
  private streamOf(result: unknown, ctx: Context): unknown {
    if (isStream(result)) return result;
    try {
      const stream = this.contexts.within(ctx, () => toStream(keepContext(result)));
      const { broker, logger } = this.owner.service;
      return stream.on("error", (error) => broker.handlerFailures.ofAction(error, ctx, logger));
    } catch (error) {
      return this.failed(error, ctx);
    }
  }

  private failed(thrown: unknown, ctx: Context): Promise<unknown> {
    const { broker, logger } = this.owner.service;
    const { kind, name } = this.definition;
    this.tap?.failed(thrown, ctx);
    if (kind === "event") {
      broker.handlerFailures.ofEvent(`The handler of the event '${name}'`, thrown, ctx, logger);
      return Promise.resolve();
    }
    const error = asError(thrown);
    broker.handlerFailures.ofAction(error, ctx, logger);
    return Promise.reject(error);
  }
}
