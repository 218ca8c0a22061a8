import { MAX_LIST_LENGTH } from "../wire/packet-checks";
import type { Packets } from "../wire/packets";
import type { Connection } from "./connection";
import type { Peer } from "./peer";

const EVERYTHING = ["**"];

/** Keeps the memory caches of the Isomer nodes in step. */
export class Evictions {
  private hasSent = false;

  /** `evicted` hears the cache key patterns that another node evicted, or may have. */
  constructor(
    private readonly connection: Connection,
    private readonly evicted: (patterns: readonly string[]) => void,
  ) {}

  /** Tells the other nodes to evict these cache key patterns. */
  send(patterns: readonly string[]): void {
    this.hasSent = true;
    for (let at = 0; at < patterns.length; at += MAX_LIST_LENGTH) {
      this.connection.announce("EVICT", { patterns: patterns.slice(at, at + MAX_LIST_LENGTH) });
    }
  }

  receive({ patterns }: Packets["EVICT"], { nodeID }: Peer): void {
    if (nodeID !== this.connection.nodeID) this.evicted(patterns);
  }

  /** During an outage, evictions may have been lost in both directions. */
  catchUp(): void {
    this.evicted(EVERYTHING);
    if (this.hasSent) this.send(EVERYTHING);
  }
}
