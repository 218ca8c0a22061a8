/** Milliseconds that one sample covers at least. A handler that is faster has no queue worth noting. */
const SAMPLE_TIME = 40;

/** Samples that must agree before the action counts as congested, and samples that give its pace. */
const EVIDENCE = 4;
const HISTORY = 12;

/** The share of a request's time that the queue ahead of it may take. */
const HEADROOM = 0.8;

/** Milliseconds with no refusal after which congestion must be shown anew. */
const CALM = 2000;

/** The share of its timeout that is kept for a late request's answer to travel. */
const MARGIN = 0.1;

interface Sample {
  readonly time: number;
  /** Runs that had succeeded by then. */
  readonly served: number;
  readonly running: number;
  /** The least time that a run took since the sample before, as in CoDel: a burst does not raise it. */
  readonly latency: number;
  /** Whether the runs ended in about the order of their starts, as they do behind a queue. */
  readonly isInOrder: boolean;
  /** Whether every one of them ended after its deadline. */
  readonly isLate: boolean;
}

/**
 * Judges whether one action can answer one more request in time, when its handlers queue for
 * something that the broker cannot see, such as a connection pool. Times are in milliseconds.
 *
 * Many runs at once prove nothing, and neither do slow ones. The sign of a queue is that runs end in
 * order while each takes longer than the last and ever more are open. From then on, Little's law
 * says how long a newcomer would wait.
 */
export class ActionLoad {
  /** How long the latest successful run took. */
  private lastLatency = 0;
  private started = 0;
  private running = 0;
  private served = 0;
  private fastest = Infinity;
  private samples: Sample[] = [];
  private latency = Infinity;
  private isInOrder = true;
  private isLate = true;
  private congestedUntil = 0;

  /** Notes the start of a run, and returns its number. */
  start(): number {
    this.running++;
    return this.started++;
  }

  /** Notes the end of a run, whether or not anybody still waited for it. */
  end(number: number, latency: number, hasSucceeded: boolean, isLate: boolean, now: number): void {
    const overtaken = number - (this.started - this.running--);
    if (hasSucceeded) {
      this.served++;
      this.lastLatency = latency;
      if (latency < this.fastest) this.fastest = latency;
    }
    if (this.running === 0) return this.reset();
    if (latency < SAMPLE_TIME && this.samples.length === 0) return;
    if (!hasSucceeded && !isLate) return;
    this.latency = Math.min(this.latency, latency);
    this.isInOrder &&= overtaken <= this.running / 2;
    this.isLate &&= isLate;
    if (now - (this.samples.at(-1)?.time ?? -Infinity) >= SAMPLE_TIME) this.sample(now);
  }

  /** Whether a request has `waited` so long that its `timeout` leaves no time to run it. */
  isTooLate(timeout: number, waited: number): boolean {
    // How long one run took says little about the next, so it counts only against a request that is late.
    return waited > timeout / 2 && timeout - waited < this.lastLatency + timeout * MARGIN;
  }

  /** Whether a request with `remaining` milliseconds should start. */
  admits(remaining: number, now: number): boolean {
    if (now >= this.congestedUntil || this.running < 2) return true;
    const [first, last] = [this.samples[0]!, this.samples.at(-1)!];
    // Runs that never end are no queue, and must not keep the action shut.
    if (now - last.time > 2 * remaining + CALM) return true;
    const pace = (last.served - first.served) / (last.time - first.time);
    if (this.running + 1 <= pace * remaining * HEADROOM) return true;
    this.congestedUntil = now + CALM;
    return false;
  }

  private sample(time: number): void {
    const { samples, served, running, latency, isInOrder, isLate } = this;
    if (samples.push({ time, served, running, latency, isInOrder, isLate }) > HISTORY)
      samples.shift();
    this.latency = Infinity;
    this.isInOrder = this.isLate = true;
    if (this.showsQueue(samples.slice(-EVIDENCE))) this.congestedUntil = time + CALM;
  }

  private showsQueue(samples: readonly Sample[]): boolean {
    if (samples.length < EVIDENCE || this.running < EVIDENCE) return false;
    if (!samples.every(({ isInOrder }) => isInOrder)) return false;
    // A queue that grows too slowly to be seen ends in answers that all come too late.
    if (samples.every(({ isLate, latency }) => isLate && latency > 3 * this.fastest)) return true;
    const isRising = samples.slice(1).every(({ latency, time }, at) => {
      const before = samples[at]!;
      return latency - before.latency >= (time - before.time) / 10;
    });
    return isRising && this.running > samples[0]!.running;
  }

  private reset(): void {
    if (this.samples.length === 0) return;
    this.samples = [];
    this.congestedUntil = 0;
    this.latency = Infinity;
    this.isInOrder = this.isLate = true;
  }
}
