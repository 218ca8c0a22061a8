import type { ActionDefinition, Definition, EventDefinition } from "../core/definitions";
import type { ServiceInfo } from "../core/descriptions";
import { type ActionEndpoint, Endpoint, type EventEndpoint, type ServiceEntry } from "./endpoint";
import type { Node } from "./node";

/** One action or event handler of a service, on every other node that runs that service. */
export class Offer<D extends Definition> {
  constructor(
    readonly definition: D,
    readonly entries: ReadonlySet<Replica>,
  ) {}
}

/** The other nodes that describe a service in the same words. They share its definitions. */
export class Replicas {
  readonly entries = new Set<Replica>();
  readonly actions: readonly Offer<ActionDefinition>[];
  readonly events: readonly Offer<EventDefinition>[];

  constructor(readonly info: ServiceInfo) {
    const { actions, events, ...service } = info;
    this.actions = Object.values(actions).map(
      (fields) =>
        new Offer({ ...fields, kind: "action", service } as ActionDefinition, this.entries),
    );
    this.events = Object.values(events).map(
      (fields) => new Offer({ ...fields, kind: "event", service } as EventDefinition, this.entries),
    );
  }
}

/** One service on another node. Its endpoints are made on first use, since most are never used. */
export class Replica implements ServiceEntry {
  private endpoints: Map<Offer<Definition>, Endpoint<Definition>> | undefined = undefined;

  constructor(
    readonly node: Node,
    readonly replicas: Replicas,
  ) {}

  get info(): ServiceInfo {
    return this.replicas.info;
  }

  get actions(): ActionEndpoint[] {
    return this.replicas.actions.map((offer) => this.endpointOf(offer));
  }

  get events(): EventEndpoint[] {
    return this.replicas.events.map((offer) => this.endpointOf(offer));
  }

  /** Each endpoint has a definition of its own, under which the breaker keeps its state. */
  endpointOf<D extends Definition>(offer: Offer<D>): Endpoint<D> {
    const endpoints = (this.endpoints ??= new Map<Offer<Definition>, Endpoint<Definition>>());
    if (!endpoints.has(offer)) {
      endpoints.set(offer, new Endpoint(this.node, { ...offer.definition }));
    }
    return endpoints.get(offer) as Endpoint<D>;
  }
}
