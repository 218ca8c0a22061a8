import { lacks } from "../common/absent";
import type { Broker } from "../common/forward";
import type { Definition } from "../common/schema";
import type { Node } from "./node";
import { READ_ONLY, type ServiceItem } from "./service-item";

declare module "../common/forward" {
  /* eslint-disable @typescript-eslint/no-empty-object-type -- merges the classes in */
  interface AnyActionEndpoint extends ActionEndpoint {}
  interface AnyEventEndpoint extends EventEndpoint {}
  /* eslint-enable */
}

/** A place where a call or an event can go. */
export class Endpoint {
  /** The node's ID. */
  readonly id: string;
  readonly local: boolean;
  /** False while its circuit breaker is open. */
  state = true;

  constructor(
    readonly broker: Broker,
    readonly node: Node,
    readonly service: Pick<ServiceItem, "name" | "fullName" | "version" | "settings" | "metadata">,
  ) {
    this.id = node.id;
    this.local = node.local;
  }

  get registry(): Broker["registry"] {
    return this.broker.registry;
  }

  get isAvailable(): boolean {
    return this.state;
  }
}

/** An action on one node. */
export class ActionEndpoint extends Endpoint {
  readonly name: string;

  constructor(
    broker: Broker,
    node: Node,
    service: Endpoint["service"],
    public action: Definition,
  ) {
    super(broker, node, service);
    this.name = `${node.id}:${action.name}`;
  }
}

/** An event handler on one node. */
export class EventEndpoint extends Endpoint {
  constructor(
    broker: Broker,
    node: Node,
    service: Endpoint["service"],
    public event: Definition,
  ) {
    super(broker, node, service);
  }
}

lacks(Endpoint, "endpoint", { methods: "update destroy", instead: READ_ONLY });
