import type { Context } from "../core/context";
import type { ActionDefinition, Definition, EventDefinition } from "../core/definitions";
import type { Next } from "../core/interceptor";
import type { Candidate } from "../core/strategy";
import type { Node, ServiceInfo } from "./node";

/** A node, as a balancing strategy sees it. */
export class NodeCandidate implements Candidate {
  readonly nodeID: string;
  readonly local: boolean;

  constructor(readonly node: Node) {
    this.nodeID = node.id;
    this.local = node.local;
  }

  get inFlight(): number {
    return this.node.inFlight;
  }

  get cpu(): number | null {
    return this.node.cpu;
  }
}

/** The ways into a handler of this node. Each takes a context that is the handler's own. */
export interface Entrances {
  /** For calls from this node, and for events. `done` is called just before the promise settles. */
  readonly invoke: (ctx: Context, done?: () => void) => Promise<unknown>;
  /** For requests that bring a deadline from another node. */
  readonly invokeWithDeadline: Next;
}

/** One action or event handler on one node. */
export class Endpoint<D extends Definition> extends NodeCandidate {
  /** The caller's chains from the picked node onward, built on first use. */
  declaredChain: Next | undefined = undefined;
  fullChain: Next | undefined = undefined;

  /** `entrances` is given for an endpoint of this node. */
  constructor(
    node: Node,
    readonly definition: D,
    readonly entrances?: Entrances,
  ) {
    super(node);
  }
}

/** An action on one node. */
export type ActionEndpoint = Endpoint<ActionDefinition>;

/** An event handler on one node. */
export type EventEndpoint = Endpoint<EventDefinition>;

/** One service on one node. */
export interface ServiceEntry {
  readonly node: Node;
  readonly info: ServiceInfo;
  readonly actions: readonly ActionEndpoint[];
  readonly events: readonly EventEndpoint[];
}

/** Whether other nodes may know of an action and call it. */
export function isRemotelyVisible({ visibility }: { readonly visibility?: unknown }): boolean {
  return visibility !== "protected" && visibility !== "private";
}
