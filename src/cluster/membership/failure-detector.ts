import type { Connection } from "../connection";
import type { Peer } from "../peer";
import type { Peers } from "../peers";
import { TICK } from "../ticker";

/** Checks within one heartbeat timeout. Counting checks, not time, forgives this node's own stalls. */
const CHECKS = 10;

/** Milliseconds of silence after which a node that is not listed is dropped, when heartbeats are off. */
const DEFAULT_TIMEOUT = 30_000;

/** Milliseconds for which a node that is gone stays listed. */
const REMEMBER_FOR = 10 * 60_000;

/** Turns silence into signs. What a sign means is for the peer's state machine to say. */
export class FailureDetector {
  private timer: NodeJS.Timeout | undefined = undefined;

  /**
   * `timeout` is the milliseconds of silence that count as a missed heartbeat; 0 is no limit.
   * `grace` is `reconnectGrace`.
   */
  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly timeout: number,
    private readonly grace: number,
  ) {}

  start(): void {
    const period = (this.timeout || DEFAULT_TIMEOUT) / CHECKS;
    this.timer = setInterval(() => this.check(), period).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  /**
   * Something has waited on this peer for another tick. If it was silent meanwhile it is probed:
   * the server reports a probe that nobody hears, long before a heartbeat is missed.
   */
  owes(peer: Peer): void {
    const { link, wasHeard } = peer;
    if (!wasHeard) peer.observe({ name: "overdue" });
    if (!wasHeard || link?.needsAnswer) peer.probe();
    // With heartbeats off, silence has no limit; but a peer that speaks and never acknowledges is deaf.
    const limit = (this.timeout || DEFAULT_TIMEOUT) + this.grace;
    if (link && link.stalledTicks * TICK > limit && (this.timeout > 0 || peer.silence <= CHECKS)) {
      peer.observe({ name: "unreachable" });
    }
    peer.wasHeard = false;
  }

  private check(): void {
    if (!this.connection.isOpen) return;
    for (const peer of this.peers.all()) {
      if (this.peers.isSelf(peer) || ++peer.silence <= CHECKS) continue;
      const { node } = peer;
      if (node?.available && this.timeout === 0) continue;
      if (peer.silence === CHECKS + 1) peer.observe({ name: "no-heartbeat" });
      if (Date.now() - (node?.offlineSince ?? 0) > REMEMBER_FOR)
        this.peers.forget(peer, "the node is gone");
    }
  }
}
