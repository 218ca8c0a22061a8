import type { NodeInfo } from "../core/descriptions";

/** This node or a peer. */
export class Node {
  available = true;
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
