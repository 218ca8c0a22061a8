import { nextID } from "../core/ids";
import type { Link } from "./link";
import type { Packets } from "./packets";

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
  private readonly waiting = new Map<string, { link: Link; settle(pong: Pong | null): void }>();

  /** Resolves null if the node is lost, or is silent for `timeout` milliseconds. */
  ping(link: Link, timeout: number): Promise<Pong | null> {
    return new Promise((resolve) => {
      const id = nextID();
      const settle = (pong: Pong | null): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        resolve(pong);
      };
      const timer = setTimeout(settle, timeout, null);
      this.waiting.set(id, { link, settle });
      try {
        link.send("PING", { id, time: Date.now() });
      } catch {
        settle(null);
      }
    });
  }

  /** Sends a ping only so that the server reports it if nobody listens. */
  probe(link: Link): void {
    link.trySend("PING", { id: "probe", time: Date.now() });
  }

  answer({ id, time }: Packets["PING"], link: Link): void {
    link.trySend("PONG", { id, time, arrived: Date.now() });
  }

  receive({ id, time, arrived }: Packets["PONG"], link: Link): void {
    const waiter = this.waiting.get(id ?? "");
    if (waiter?.link !== link) return;
    const now = Date.now();
    const elapsedTime = now - time;
    const timeDiff = Math.round(now - arrived - elapsedTime / 2);
    waiter.settle({ nodeID: link.nodeID, elapsedTime, timeDiff });
  }

  /** Ends the pings to one node, or to all. */
  abandon(link?: Link): void {
    for (const waiter of this.waiting.values()) {
      if (link === undefined || waiter.link === link) waiter.settle(null);
    }
  }
}
