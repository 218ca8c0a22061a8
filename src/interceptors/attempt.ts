import type { AsyncResource } from "node:async_hooks";
import type { Alarm, Alarms } from "../core/alarms";
import { captureScope } from "../core/async-scope";
import type { Context } from "../core/context";
import { RequestSkippedError, RequestTimeoutError } from "../core/errors";
import { type AbortListener, Lifetime } from "../core/lifetime";
import { combined, type Values } from "../core/records";
import { type Pass, refuse, type Reply } from "../core/reply";
import { failStream, isStream } from "../core/streams";
import { siteOf, stoppedError } from "./policy-support";

/** The error for a call that is made after its parent was aborted with `reason`. */
export function tooLate(ctx: Context, reason: Error): Error {
  return reason instanceof RequestTimeoutError ? new RequestSkippedError(siteOf(ctx)) : reason;
}

/**
 * One run of the rest of a chain under a lifetime of its own, nested in the context's. It
 * fails the moment it is aborted, whatever the handler goes on to do.
 */
export class Attempt extends Lifetime implements Alarm, Reply {
  slot = -1;
  readonly due: number;
  /** Whether its own alarm aborted it. */
  timedOut = false;
  /** A nested attempt drops these two once it settles, so that a relay of calls holds no history. */
  private ctx: Context | undefined;
  private outer: Lifetime | undefined;
  private readonly outerHeaders: Values | undefined;
  private follow: AbortListener | undefined = undefined;
  private reply: Reply | undefined = undefined;
  /** The caller's async context. An abort comes from another, such as the timer's. */
  private scope: AsyncResource | undefined = captureScope();

  /** With `timeout` (milliseconds), it aborts at `deadline` and sends the `$timeout` header. */
  constructor(
    ctx: Context,
    deadline: number,
    private readonly timeout?: number,
    private readonly alarms?: Alarms,
  ) {
    super(deadline);
    this.ctx = ctx;
    this.due = deadline;
    this.outer = ctx.lifetime;
    this.outerHeaders = ctx.rawHeaders;
  }

  run(next: Pass, reply: Reply): void {
    const ctx = this.ctx!;
    const { outer, outerHeaders, timeout } = this;
    this.reply = reply;
    ctx.lifetime = this;
    if (outer !== undefined) outer.onAbort((this.follow = this.abort.bind(this)));
    if (timeout !== undefined) {
      const own = { $timeout: timeout };
      ctx.rawHeaders = outerHeaders === undefined ? own : combined(outerHeaders, own);
      this.alarms!.set(this);
    }
    next(ctx, this);
  }

  resolve(result: unknown): void {
    const reply = this.settle();
    if (reply !== undefined) reply.resolve(result);
    else if (isStream(result)) failStream(result);
  }

  reject(error: unknown): void {
    this.settle()?.reject(error);
  }

  ring(early: boolean): void {
    const ctx = this.ctx!;
    const { timeout } = this;
    this.timedOut = !early;
    this.abort(early ? stoppedError(ctx) : new RequestTimeoutError({ ...siteOf(ctx), timeout }));
  }

  override abort(reason: Error): void {
    const { scope } = this;
    const stream = this.ctx?.stream;
    super.abort(reason);
    const reply = this.settle();
    if (reply === undefined) return;
    if (stream !== undefined) failStream(stream, reason);
    scope!.runInAsyncScope(refuse, undefined, reply, reason);
  }

  /** Gives the context back as it was. The first time only, it returns whom to answer. */
  private settle(): Reply | undefined {
    const { reply } = this;
    if (reply === undefined) return undefined;
    this.reply = this.scope = undefined;
    this.alarms?.clear(this);
    const ctx = this.ctx!;
    ctx.lifetime = this.outer;
    if (this.timeout !== undefined) ctx.rawHeaders = this.outerHeaders;
    if (this.outer !== undefined) {
      this.outer.offAbort(this.follow!);
      this.outer = this.ctx = undefined;
    }
    this.end();
    return reply;
  }
}
