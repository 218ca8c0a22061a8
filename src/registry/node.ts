import type { NodeInfo } from "../core/descriptions";

/** This node or a peer. */
export class Node {
  available = true;
  /** Whether it is frozen or cut off, so that others are preferred. */
  isAvoided = false;
  /** Whether events are kept for it while it is not available, since it may be back in a moment. */
  mayReturn = false;
  /** Percent, from its last heartbeat. */
  cpu: number | null = null;
  /** Calls from this node that it has not answered yet. */
  inFlight = 0;
  /** Milliseconds since the epoch; null while it is available. */
  offlineSince: number | null = null;

  constructor(
    readonly id: string,
    readonly local: boolean,
    public info: NodeInfo,
  ) {}
}
