import { setTimeout as sleep } from "node:timers/promises";
import type { CacheEntry, Cacher } from "../cachers/cacher";
import { DEFAULT_LOCK_TTL, isLocked, lockDelay, type Unlock } from "../cachers/locks";
import type { Lifetime } from "../core/lifetime";
import { isRecord, type Values } from "../core/records";

/** A lock's `ttl` below this is in seconds, as Moleculer's manual gives it; its code takes milliseconds. */
const SHORTEST_TTL = 100;

/** An action's lock, which is on. */
export interface LockSettings {
  /** Milliseconds. */
  readonly ttl: number;
  /** Seconds; 0 is off. */
  readonly staleTime: number;
}

const positive = (value: unknown): number => (Number(value) > 0 ? Number(value) : 0);

/** The action's `lock` over the cacher's; undefined if it is off. No value is refused. */
export function lockOf(own: unknown, cachers: unknown): LockSettings | undefined {
  const chosen = own ?? cachers;
  if (!chosen || (isRecord(chosen) && (chosen.enabled ?? chosen.enable) === false))
    return undefined;
  const fields: Values = { ...(isRecord(cachers) && cachers), ...(isRecord(own) && own) };
  const ttl = positive(fields.ttl) || DEFAULT_LOCK_TTL;
  return { ttl: ttl < SHORTEST_TTL ? ttl * 1000 : ttl, staleTime: positive(fields.staleTime) };
}

/**
 * Waits until this node may compute a key, or another has. It gives neither the lock nor an entry if
 * the store is down, the wait has lasted `ttl`, or `lifetime` has aborted.
 */
export async function awaitTurn(
  cacher: Cacher,
  key: string,
  { ttl }: LockSettings,
  lifetime: Lifetime,
): Promise<{ unlock?: Unlock; entry?: CacheEntry }> {
  const start = performance.now();
  for (;;) {
    let unlock: Unlock | undefined;
    try {
      unlock = await cacher.tryLock(key, ttl);
    } catch (error) {
      const waited = performance.now() - start;
      if (!isLocked(error) || waited > ttl || lifetime.reason !== undefined) return {};
      await sleep(lockDelay(waited));
    }
    // Also with the lock in hand: its last holder may have stored the entry a moment ago.
    const entry = await cacher.lookup(key);
    if (unlock || entry) return { unlock, entry };
  }
}
