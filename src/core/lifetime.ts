/** Hears that a `Lifetime` was aborted. It must not throw. */
export type AbortListener = (reason: Error) => void;

/**
 * How long a piece of work is wanted: a deadline and a way to abort. It does the job of an
 * `AbortSignal` at a fraction of the cost, and makes a real one only when `signal` is read.
 */
export class Lifetime {
  /** When the work stops being wanted, on the `performance.now()` clock; `Infinity` for never. */
  deadline: number;
  /** Why it was aborted; undefined until then. */
  reason: Error | undefined = undefined;
  private first: AbortListener | undefined = undefined;
  private others: Set<AbortListener> | undefined = undefined;
  private controller: AbortController | undefined = undefined;

  /** The deadline is a record only: whoever sets it also calls `abort` when it passes. */
  constructor(deadline = Infinity) {
    this.deadline = deadline;
  }

  /** A standard signal that aborts with this lifetime. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      if (this.reason !== undefined) this.controller.abort(this.reason);
    }
    return this.controller.signal;
  }

  /** Calls `listener` on a later abort. Check `reason` first for one that already happened. */
  onAbort(listener: AbortListener): void {
    if (this.first === undefined) this.first = listener;
    else (this.others ??= new Set()).add(listener);
  }

  /** Removes a listener. */
  offAbort(listener: AbortListener): void {
    if (this.first === listener) this.first = undefined;
    else this.others?.delete(listener);
  }

  /** Aborts the work. Only the first reason counts. */
  abort(reason: Error): void {
    if (this.reason !== undefined) return;
    this.reason = reason;
    const { first, others } = this;
    this.first = this.others = undefined;
    first?.(reason);
    if (others !== undefined) for (const listener of others) listener(reason);
    this.controller?.abort(reason);
  }

  /** Marks the work as done, so that what it left running is no longer held to its deadline. */
  end(): void {
    if (this.reason === undefined) this.deadline = Infinity;
  }
}
