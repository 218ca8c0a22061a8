import type { Context } from "./context";

/**
 * Takes the outcome of a call, in place of a promise. While any `AsyncLocalStorage` is in use, a
 * promise for each step would cost more than the steps themselves. Neither method may throw.
 */
export interface Reply {
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * The rest of a chain. As a promise would, it answers `reply` once, never before it returns, and in
 * the async context that it was called in. It never throws.
 */
export type Pass = (ctx: Context, reply: Reply) => void;

/** Gives `reply` the outcome of a promise. */
export function forward(outcome: Promise<unknown>, reply: Reply): void {
  outcome.then(
    (result) => reply.resolve(result),
    (error: unknown) => reply.reject(error),
  );
}

/** Fails a call that has gone no further. */
export function refuse(reply: Reply, error: unknown): void {
  void Promise.resolve().then(() => reply.reject(error));
}

/** Runs `pass`, and gives its outcome as a promise. */
export function promised(pass: Pass, ctx: Context): Promise<unknown> {
  return new Promise((resolve, reject) => pass(ctx, { resolve, reject }));
}

/** Passes a result on. A failure goes to `recover`, which acts as the callback of a `catch`. */
export class Rescue implements Reply {
  constructor(
    private readonly reply: Reply,
    private readonly recover: (error: Error) => unknown,
  ) {}

  resolve(result: unknown): void {
    this.reply.resolve(result);
  }

  reject(error: unknown): void {
    forward(new Promise((resolve) => resolve(this.recover(error as Error))), this.reply);
  }
}
