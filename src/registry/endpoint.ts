import type { ActionDefinition, Definition, EventDefinition } from "../core/definitions";
import type { ServiceInfo } from "../core/descriptions";
import type { ComposedChain, Next } from "../core/interceptor";
import { forward, type Pass } from "../core/reply";
import type { Candidate } from "../core/strategy";
import type { Node } from "./node";
import type { Pace } from "./pace";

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

/** A handler of this node. Each way into it takes a context that is the handler's own. */
export interface Invocable {
  /** For calls from this node, and for events. */
  readonly invoke: Next;
  /** The same as `invoke`, for a call from this node that has steps on its caller's side. */
  readonly pass: Pass;
  /** For requests that bring a deadline from another node. */
  readonly invokeWithDeadline: Next;
}

/** A handler that has only one way in. */
export function invocable(invoke: Next): Invocable {
  return { invoke, invokeWithDeadline: invoke, pass: (ctx, reply) => forward(invoke(ctx), reply) };
}

/** One action or event handler on one node. */
export class Endpoint<D extends Definition> extends NodeCandidate {
  /** The caller's steps for one attempt, composed on first use. */
  chain: ComposedChain | undefined = undefined;
  /** How fast it answers; kept once a remote action has more than one endpoint. */
  pace: Pace | undefined = undefined;

  /** `handler` is given for an endpoint of this node. */
  constructor(
    node: Node,
    readonly definition: D,
    readonly handler?: Invocable,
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
