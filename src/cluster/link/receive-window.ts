import type { LinkHeader } from "../../wire/link-header";

/** What a frame is to its receiver. */
export type Arrival = "next" | "seen" | "early";

/** The receiving half of a link. It lets each frame through once, and in order. */
export class ReceiveWindow {
  /** The `round` of the last frame. */
  echo = 0;
  /** Whether the last frame showed that an earlier one is missing. */
  hasGap = false;
  /** Bytes let through since the peer was last told. */
  unacknowledged = 0;
  /** The number of the next frame to let through; 0 until the first has come. */
  private expected = 0;

  /** Every frame up to this number has come, or was given up by its sender. */
  get ack(): number {
    return Math.max(0, this.expected - 1);
  }

  /** Moves on to the oldest frame that the sender still has. Returns whether that skips any. */
  skipTo(first: number): boolean {
    const { expected } = this;
    if (first <= expected) return false;
    this.expected = first;
    return expected > 0;
  }

  /** `size` is the frame's bytes, or 0 for a frame of the kind `ack`, which has no number. */
  take({ seq, round }: LinkHeader, size: number): Arrival {
    this.echo = round;
    const isNext = size > 0 && seq === this.expected;
    this.hasGap = !isNext && seq >= this.expected;
    if (!isNext) return this.hasGap ? "early" : "seen";
    this.expected++;
    this.unacknowledged += size;
    return "next";
  }
}
