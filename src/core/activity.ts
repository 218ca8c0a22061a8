/** Counts running work, so that stopping can wait for it. */
export class Activity {
  /** Pieces of work that are running. */
  count = 0;
  private readonly waiters = new Set<() => void>();

  /** Work counted here is counted in `parent` too. */
  constructor(private readonly parent?: Activity) {}

  enter(): void {
    this.count++;
    this.parent?.enter();
  }

  leave(): void {
    if (--this.count === 0 && this.waiters.size > 0) for (const wake of this.waiters) wake();
    this.parent?.leave();
  }

  /** Resolves true once nothing runs, or false after `timeout` milliseconds (default: no limit). */
  idle(timeout?: number): Promise<boolean> {
    if (this.count === 0) return Promise.resolve(true);
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve(this.count === 0);
      };
      const timer = timeout === undefined ? undefined : setTimeout(wake, timeout);
      this.waiters.add(wake);
    });
  }
}
