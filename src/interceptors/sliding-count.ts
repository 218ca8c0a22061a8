const BUCKETS = 10;

/** Counts what happened within a window that moves in steps of a tenth of its length. */
export class SlidingCount {
  private readonly buckets = new Array<number>(BUCKETS).fill(0);
  private readonly bucketLength: number;
  private current = 0;
  private currentEnd = -Infinity;
  private sum = 0;

  /** `length` and every `now` are in milliseconds. */
  constructor(length: number) {
    this.bucketLength = length / BUCKETS;
  }

  add(now: number): void {
    if (now >= this.currentEnd) this.advance(now);
    this.buckets[this.current]!++;
    this.sum++;
  }

  total(now: number): number {
    if (now >= this.currentEnd) this.advance(now);
    return this.sum;
  }

  private advance(now: number): void {
    for (let step = 0; step < BUCKETS && now >= this.currentEnd; step++) {
      this.current = (this.current + 1) % BUCKETS;
      this.sum -= this.buckets[this.current]!;
      this.buckets[this.current] = 0;
      this.currentEnd += this.bucketLength;
    }
    if (now >= this.currentEnd) this.currentEnd = now + this.bucketLength;
  }
}
