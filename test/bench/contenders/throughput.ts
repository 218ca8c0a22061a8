/** Milliseconds that a round lasts. */
const ROUND = 700;

/** Throws unless a result is the expected one. */
export function check(actual: unknown, expected: unknown) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}.`);
}

/**
 * Calls a second, with `inFlight` loops calling at once. `call(n)` must answer `n + 1`. The clock is
 * read every `batch` calls, because reading it costs a fair share of a local call.
 */
export async function throughput(call: (n: number) => unknown, { inFlight = 1, batch = 1 } = {}) {
  const start = performance.now();
  let count = 0;
  const loop = async () => {
    while (performance.now() - start < ROUND) {
      for (let n = 0; n < batch; n++) check(await call(n), n + 1);
      count += batch;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (count / (performance.now() - start)) * 1000;
}

/** Seconds of CPU time that this process has used. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** Like `throughput`, for each second of CPU time: this process's, and the callee's if it is another. */
export async function perCpuSecond(
  call: (n: number) => unknown,
  options: Parameters<typeof throughput>[1],
  calleeTime?: () => Promise<number>,
) {
  const spent = async () => cpuTime() + ((await calleeTime?.()) ?? 0);
  let count = 0;
  const before = await spent();
  await throughput((n) => (count++, call(n)), options);
  return count / ((await spent()) - before);
}

/** Megabytes of live heap and buffers. */
export function liveMemory() {
  gc!();
  gc!();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 1e6;
}
