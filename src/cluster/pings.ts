import { nextID } from "../core/ids";
import type { Peer } from "./peer";
import type { Packets } from "../wire/packets";

/** The answer to a ping. */
export interface Pong {
  nodeID: string;
  /** The round trip, in milliseconds. */
  elapsedTime: number;
  /** Milliseconds by which this node's clock is ahead of the other's. */
  timeDiff: number;
}

/** Round trips to other nodes. A pong also proves that its sender has read everything sent before. */
export class Pings {
  private readonly waiting = new Map<string, { peer: Peer; settle(pong: Pong | null): void }>();

  /** Resolves null if the node is lost, or is silent for `timeout` milliseconds. */
  ping(peer: Peer, timeout: number): Promise<Pong | null> {
    return new Promise((resolve) => {
      const id = nextID();
      const settle = (pong: Pong | null): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        resolve(pong);
      };
      const timer = setTimeout(settle, timeout, null);
      this.waiting.set(id, { peer, settle });
      try {
        peer.outbox.send("PING", { id, time: Date.now() });
      } catch {
        settle(null);
      }
    });
  }

  answer({ id, time }: Packets["PING"], peer: Peer): void {
    peer.outbox.trySend("PONG", { id, time, arrived: Date.now() });
  }

  receive({ id, time, arrived }: Packets["PONG"], peer: Peer): void {
    const waiter = this.waiting.get(id ?? "");
    if (waiter?.peer !== peer) return;
    const now = Date.now();
    const elapsedTime = now - time;
    const timeDiff = Math.round(now - arrived - elapsedTime / 2);
    waiter.settle({ nodeID: peer.nodeID, elapsedTime, timeDiff });
  }

  /** Ends the pings to one node, or to all. */
  abandon(peer?: Peer): void {
    for (const waiter of this.waiting.values()) {
      if (peer === undefined || waiter.peer === peer) waiter.settle(null);
    }
  }
}
