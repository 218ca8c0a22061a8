import { MoleculerError } from "../core/errors";

/** Releases a lock. It never fails. */
export type Unlock = () => Promise<void>;

/** Milliseconds for which a lock is held at most, unless its taker says otherwise. */
export const DEFAULT_LOCK_TTL = 15_000;

const LOCKED = "CACHE_LOCKED";

/** The error of `tryLock` for a lock that is held. */
export const lockedError = (): Error => new MoleculerError("The cache key is locked.", 409, LOCKED);

/** Whether `tryLock` failed because the lock is held, and not because the store is down. */
export const isLocked = (error: unknown): boolean =>
  (error as { type?: unknown } | null)?.type === LOCKED;

/** Milliseconds to wait before asking again for a lock that has been wanted for `waited` of them. */
export const lockDelay = (waited: number): number =>
  Math.min(5 + waited / 10, 200) * (1 - Math.random() / 2);

/** Locks within this process. */
export class LocalLocks {
  private readonly held = new Map<string, { until: number }>();

  /** Throws if the lock is held. */
  take(key: string, ttl: number): Unlock {
    const now = performance.now();
    // They are in the order of taking, so this drops the forgotten ones in time.
    for (const [oldest, { until }] of this.held) {
      if (until > now) break;
      this.held.delete(oldest);
    }
    if ((this.held.get(key)?.until ?? 0) > now) throw lockedError();
    const lock = { until: now + ttl };
    this.held.set(key, lock);
    return async () => {
      if (this.held.get(key) === lock) this.held.delete(key);
    };
  }
}
