import type { ServiceDescription } from "../core/definitions";
import type { Values } from "../core/records";

/** A service as plain data, in the shape that INFO packets carry. */
export interface ServiceInfo extends ServiceDescription {
  /** By full name. */
  readonly actions: Readonly<Record<string, Values>>;
  readonly events: Readonly<Record<string, Values>>;
}

/** What a node says about itself. */
export interface NodeInfo {
  /** New for each run of the node. */
  readonly instanceID: string | undefined;
  /** Grows with each change of its services. */
  readonly seq: number;
  readonly hostname: string | undefined;
  readonly ipList: readonly string[];
  readonly client: Values;
  readonly metadata: Values;
}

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
