/** Says whether the next trace is kept. */
export type Sampler = () => boolean;

/** Keeps `perSecond` traces a second. It starts with no credit, and saves up one second's worth. */
export function limitedSampler(perSecond: number): Sampler {
  let credit = 0;
  let last = Date.now();
  return () => {
    const now = Date.now();
    const earned = (Math.max(now - last, 0) / 1000) * perSecond;
    credit = Math.min(credit + earned, Math.max(perSecond, 1));
    last = now;
    if (credit < 1) return false;
    credit--;
    return true;
  };
}

/** Keeps an evenly spaced share of the traces. `rate` is asked each time, so it may change. */
export function shareSampler(rate: () => number): Sampler {
  let credit = 0;
  return () => {
    credit += Math.min(rate(), 1);
    // Ten times 0.1 is a little less than 1.
    if (!(credit >= 1 - 1e-9)) return false;
    credit = Math.max(credit - 1, 0);
    return true;
  };
}
