/** Readings that may share one look at the clock, so that a long tick does not stop time. */
const MAX_SHARED = 32;

/** `performance.now()` for counting into coarse buckets: the readings of one tick share a look. */
export class TickClock {
  private time = 0;
  private left = 0;
  private isWatching = false;

  now(): number {
    if (this.left-- > 0) return this.time;
    this.left = MAX_SHARED - 1;
    if (!this.isWatching) process.nextTick(this.expire);
    this.isWatching = true;
    return (this.time = performance.now());
  }

  private readonly expire = (): void => {
    this.left = 0;
    this.isWatching = false;
  };
}
