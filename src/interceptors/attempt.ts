import type { Alarm, Alarms } from "../core/alarms";
import type { Context } from "../core/context";
import { RequestSkippedError, RequestTimeoutError } from "../core/errors";
import type { Next } from "../core/interceptor";
import { type AbortListener, Lifetime } from "../core/lifetime";
import { combined, type Values } from "../core/records";
import { failStream, isStream } from "../core/streams";
import { siteOf, stoppedError } from "./policy-support";

/** The error for a call that is made after its parent was aborted with `reason`. */
export function tooLate(ctx: Context, reason: Error): Error {
  return reason instanceof RequestTimeoutError ? new RequestSkippedError(siteOf(ctx)) : reason;
}

/**
 * One run of the rest of a chain under a lifetime of its own, nested in the context's. Its promise
 * rejects the moment it is aborted, whatever the handler goes on to do.
 */
export class Attempt extends Lifetime implements Alarm {
  slot = -1;
  readonly due: number;
  /** Whether its own alarm aborted it. */
  timedOut = false;
  /** A nested attempt drops these two once it settles, so that a relay of calls holds no history. */
  private ctx: Context | undefined;
  private outer: Lifetime | undefined;
  private readonly outerHeaders: Values | undefined;
  private follow: AbortListener | undefined = undefined;
  private reject: AbortListener | undefined = undefined;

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

  run(next: Next): Promise<unknown> {
    const ctx = this.ctx!;
    const { outer, outerHeaders, timeout } = this;
    let resolve: (result: unknown) => void;
    const outcome = new Promise((onResult, onError) => {
      resolve = onResult;
      this.reject = onError;
    });
    ctx.lifetime = this;
    if (outer !== undefined) outer.onAbort((this.follow = this.abort.bind(this)));
    if (timeout !== undefined) {
      const own = { $timeout: timeout };
      ctx.rawHeaders = outerHeaders === undefined ? own : combined(outerHeaders, own);
      this.alarms!.set(this);
    }
    next(ctx).then(
      (result) => {
        if (this.settle() !== undefined) resolve(result);
        else if (isStream(result)) failStream(result);
      },
      (error: Error) => this.settle()?.(error),
    );
    return outcome;
  }

  ring(early: boolean): void {
    const ctx = this.ctx!;
    const { timeout } = this;
    this.timedOut = !early;
    this.abort(early ? stoppedError(ctx) : new RequestTimeoutError({ ...siteOf(ctx), timeout }));
  }

  override abort(reason: Error): void {
    const stream = this.ctx?.stream;
    super.abort(reason);
    const reject = this.settle();
    if (reject === undefined) return;
    if (stream !== undefined) failStream(stream, reason);
    reject(reason);
  }

  /** Gives the context back as it was. The first time only, it returns the promise's `reject`. */
  private settle(): AbortListener | undefined {
    const { reject } = this;
    if (reject === undefined) return undefined;
    this.reject = undefined;
    this.alarms?.clear(this);
    const ctx = this.ctx!;
    ctx.lifetime = this.outer;
    if (this.timeout !== undefined) ctx.rawHeaders = this.outerHeaders;
    if (this.outer !== undefined) {
      this.outer.offAbort(this.follow!);
      this.outer = this.ctx = undefined;
    }
    this.end();
    return reject;
  }
}
