import { randomUUID } from "node:crypto";
// Jest's fake timers replace the globals of these names, not these.
import { clearInterval, setInterval } from "node:timers";
import { lockedError, type Unlock } from "./locks";
import type { Command } from "./redis-link";

/** Milliseconds for which a lock outlives a holder that has died. A live one renews it. */
const LEASE = 2000;

const IF_OURS = `if redis.call("GET", KEYS[1]) ~= ARGV[1] then return 0 end`;
const RENEW = `${IF_OURS} return redis.call("PEXPIRE", KEYS[1], ARGV[2])`;
const RELEASE = `${IF_OURS} return redis.call("DEL", KEYS[1])`;

/** Locks that all nodes see: each is one key, which holds its holder's token. */
export class RedisLocks {
  private readonly held = new Set<Unlock>();

  /** `send` rejects while Redis cannot be used. */
  constructor(private readonly send: <T>(name: string, command: Command<T>) => Promise<T>) {}

  /** Takes the lock for at most `ttl` milliseconds. Rejects if it is held, or if Redis does not answer. */
  async take(name: string, ttl: number): Promise<Unlock> {
    const token = randomUUID();
    const until = performance.now() + ttl;
    const lease = (): number => Math.ceil(Math.min(LEASE, until - performance.now()));
    const first = Math.max(1, lease());
    if (!(await this.send(name, (client) => client.set(name, token, "PX", first, "NX")))) {
      throw lockedError();
    }
    // If one of these fails, the lease runs out.
    const run = (script: string): Promise<unknown> =>
      this.send(name, (client) => client.eval(script, 1, name, token, lease())).catch(() => {});
    const unlock = async (): Promise<void> => {
      clearInterval(renewal);
      if (this.held.delete(unlock)) await run(RELEASE);
    };
    const renewal = setInterval(
      () => void (lease() > 0 ? run(RENEW) : unlock()),
      LEASE / 4,
    ).unref();
    this.held.add(unlock);
    return unlock;
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.held].map((unlock) => unlock()));
  }
}
