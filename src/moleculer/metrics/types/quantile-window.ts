import type { SeriesSnapshot } from "../contracts";

/** Values that one step keeps. Of more than these, it keeps an even random sample. */
const MAX_SAMPLES = 2048;

type Summary = Pick<SeriesSnapshot, "min" | "mean" | "variance" | "stdDev" | "max" | "quantiles">;

/** The values of one stretch of time. All but `samples` are exact, however many there were. */
class Step {
  readonly samples: number[] = [];
  count = 0;
  sum = 0;
  /** The sum of squared distances from the mean, by Welford's method. */
  spread = 0;
  min = Infinity;
  max = -Infinity;

  constructor(readonly index: number) {}

  add(value: number): void {
    const meanBefore = this.count === 0 ? value : this.sum / this.count;
    this.sum += value;
    this.spread += (value - meanBefore) * (value - this.sum / ++this.count);
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
    const slot = this.count <= MAX_SAMPLES ? this.count - 1 : Math.random() * this.count;
    if (slot < MAX_SAMPLES) this.samples[Math.floor(slot)] = value;
  }
}

/** Statistics of the recent values of a series. It reads the clock, and needs no timer. */
export class QuantileWindow {
  private steps: Step[] = [];
  private last: Summary | undefined;
  private readonly origin = Date.now();
  private readonly stepMs: number;

  constructor(
    private readonly quantiles: readonly number[],
    maxAgeSeconds: number,
    private readonly stepCount: number,
  ) {
    this.stepMs = (maxAgeSeconds * 1000) / stepCount;
  }

  add(value: number): void {
    const index = this.now();
    if (this.steps.at(-1)?.index !== index) {
      this.expire(index);
      this.steps.push(new Step(index));
    }
    this.steps.at(-1)!.add(value);
    this.last = undefined;
  }

  snapshot(): Summary {
    this.expire(this.now());
    return (this.last ??= this.summarize());
  }

  private now(): number {
    return Math.floor((Date.now() - this.origin) / this.stepMs);
  }

  private expire(now: number): void {
    const kept = this.steps.filter(({ index }) => index <= now && index > now - this.stepCount);
    if (kept.length < this.steps.length) this.last = undefined;
    this.steps = kept;
  }

  private summarize(): Summary {
    const { steps } = this;
    const total = (of: (step: Step) => number): number =>
      steps.reduce((sum, step) => sum + of(step), 0);
    const count = total((step) => step.count);
    const mean = total((step) => step.sum) / count;
    const spread = total((step) => step.spread + step.count * (step.sum / step.count - mean) ** 2);
    const variance = count > 1 ? spread / (count - 1) : null;
    return {
      min: count > 0 ? Math.min(...steps.map((step) => step.min)) : null,
      mean: count > 0 ? mean : null,
      variance,
      stdDev: variance ? Math.sqrt(variance) : null,
      max: count > 0 ? Math.max(...steps.map((step) => step.max)) : null,
      quantiles: this.rank(count),
    };
  }

  /** Nearest-rank quantiles. A sample counts for as many values as it stands for. */
  private rank(count: number): Record<string, number | undefined> {
    const sorted = this.steps
      .flatMap(({ samples, count }) =>
        samples.map((value) => ({ value, weight: count / samples.length })),
      )
      .sort((a, b) => a.value - b.value);
    let at = 0;
    let below = 0;
    return Object.fromEntries(
      this.quantiles.map((quantile) => {
        while (at < sorted.length - 1 && below + sorted[at]!.weight < quantile * count) {
          below += sorted[at++]!.weight;
        }
        return [quantile, sorted[at]?.value];
      }),
    );
  }
}
