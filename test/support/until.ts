import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";

type Truthy<T> = Exclude<T, false | 0 | "" | null | undefined>;

/**
 * Resolves with the condition's first truthy result, or rejects after `timeout` milliseconds.
 * A condition that throws counts as false. It runs on the real clock, also under fake timers.
 */
export async function until<T>(
  condition: () => T | Promise<T>,
  timeout = 15_000,
): Promise<Truthy<T>> {
  const deadline = performance.now() + timeout;
  for (let pause = 1; ; pause = Math.min(pause * 2, 20)) {
    let cause: unknown;
    try {
      const result = await condition();
      if (result) return result as Truthy<T>;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(`Still not true after ${timeout} ms: ${String(condition)}`, { cause });
    }
    await sleep(pause);
  }
}
