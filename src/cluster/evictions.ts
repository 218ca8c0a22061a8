import { MAX_LIST_LENGTH } from "../wire/packet-checks";
import type { Packets } from "../wire/packets";
import type { Connection } from "./connection";
import type { Peer } from "./peer";

const EVERYTHING = ["**"];

/** Keeps the memory caches of the Isomer nodes in step. A node that missed an eviction empties its own. */
export class Evictions {
  /** `evicted` hears the cache key patterns that another node evicted, or may have. */
  constructor(
    private readonly connection: Connection,
    private readonly evicted: (patterns: readonly string[]) => void,
    private readonly onSent: () => void,
  ) {}

  /** Tells the other nodes to evict these cache key patterns. */
  send(patterns: readonly string[]): void {
    const { connection } = this;
    for (let at = 0; at < patterns.length; at += MAX_LIST_LENGTH) {
      const seq = ++connection.versions.evictions;
      connection.announce("EVICT", { patterns: patterns.slice(at, at + MAX_LIST_LENGTH), seq });
    }
    this.onSent();
  }

  receive({ patterns, seq }: Packets["EVICT"], peer: Peer): void {
    if (peer.nodeID === this.connection.nodeID) return;
    if (typeof seq === "number" && seq > peer.evictions + 1) return this.missed(seq, peer);
    peer.evictions = Math.max(peer.evictions, seq ?? 0);
    this.evicted(patterns);
  }

  /** The peer has sent `count` evictions, and some never came. */
  missed(count: number, peer: Peer): void {
    peer.evictions = count;
    this.evicted(EVERYTHING);
  }

  /** During an outage, evictions may have been lost in both directions; not every node counts them. */
  catchUp(): void {
    this.evicted(EVERYTHING);
    if (this.connection.versions.evictions > 0) this.send(EVERYTHING);
  }
}
