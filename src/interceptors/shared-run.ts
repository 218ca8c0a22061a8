import type { EntryNotes } from "../cachers/cacher";
import { Lifetime } from "../core/lifetime";

/**
 * One computation of a cache entry that several callers wait for. It stays wanted while any of
 * them wants it, so one caller's timeout does not fail the others.
 */
export class SharedRun {
  readonly lifetime = new Lifetime(-Infinity);
  /** Set when the key is evicted mid-run: the result may be out of date, and is not stored. */
  evicted = false;
  /** Set when the caller that started it gives up. It may be hung, so nobody new should join. */
  orphaned = false;
  /** Set when the outcome may depend on the first caller, so that nobody else may have it. */
  isPrivate = false;
  /** What goes with the outcome, once there is one. */
  notes: EntryNotes | undefined = undefined;
  result!: Promise<unknown>;
  private waiting = 0;

  constructor(readonly key: string) {}

  /** Counts a caller in; the first is the one that started it. Call the result once it has its answer. */
  join(caller: Lifetime | undefined): () => void {
    const leads = this.lifetime.deadline === -Infinity;
    this.waiting++;
    this.lifetime.deadline = Math.max(this.lifetime.deadline, caller?.deadline ?? Infinity);
    const giveUp = (reason: Error): void => {
      this.orphaned ||= leads;
      if (--this.waiting === 0) this.lifetime.abort(reason);
    };
    if (caller?.reason !== undefined) giveUp(caller.reason);
    else caller?.onAbort(giveUp);
    return () => caller?.offAbort(giveUp);
  }
}
