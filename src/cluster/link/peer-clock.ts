/** Milliseconds by which two clocks may drift apart in one millisecond. Real ones drift far less. */
const DRIFT = 0.001;

/**
 * Puts a peer's timestamps on this node's clock, with no need for the two to agree. The frame that
 * took the least time sets the offset, so any delay beyond that was spent in some queue.
 */
export class PeerClock {
  private offset = Infinity;
  private updatedAt = 0;

  /** When a frame that is stamped `time` and read `now` would have come, had it not waited. */
  dueTime(time: number, now: number): number {
    this.offset = Math.min(this.offset + (now - this.updatedAt) * DRIFT, now - time);
    this.updatedAt = now;
    return time + this.offset;
  }

  /**
   * Takes a frame that was written after `since` on this node's clock. That mends the offset after
   * one clock has jumped, as when a virtual machine was paused.
   */
  writtenAfter(time: number, since: number): void {
    this.offset = Math.max(this.offset, since - time);
  }
}
