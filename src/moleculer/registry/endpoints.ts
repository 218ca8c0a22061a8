import type { Node as EngineNode } from "../../registry/node";
import { MoleculerServerError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type { Definition, ServiceSpecification } from "../common/schema";

declare module "../common/forward" {
  /* eslint-disable @typescript-eslint/no-empty-object-type -- merges the classes in */
  interface AnyActionEndpoint extends ActionEndpoint {}
  interface AnyEventEndpoint extends EventEndpoint {}
  /* eslint-enable */
}

/** This node or another, as `$node.list` and the `$node.*` events show it. Times are in seconds of uptime. */
export class Node {
  instanceID: string | null = null;
  available = true;
  local = false;
  lastHeartbeatTime = Math.round(process.uptime());
  config: Fields = {};
  client: Fields = {};
  metadata: Fields = {};
  ipList: string[] | null = null;
  port: number | null = null;
  hostname: string | null = null;
  udpAddress: string | null = null;
  rawInfo: Fields | null = null;
  services: Loose[] = [];
  /** Percent, from its last heartbeat. */
  declare cpu: number | null;
  cpuSeq: number | null = null;
  seq = 0;
  offlineSince: number | null = null;
  /** @internal What the engine knows of it. */
  declare source: EngineNode | undefined;

  constructor(readonly id: string) {
    Object.defineProperties(this, {
      source: { writable: true },
      cpu: { enumerable: true, get: () => this.source?.cpu ?? null },
    });
  }
}

/** One service on one node. */
export class ServiceItem implements ServiceSpecification {
  name!: string;
  version?: string | number;
  fullName!: string;
  settings!: Fields;
  metadata!: Fields;
  local: boolean;
  actions: Record<string, Definition> = {};
  events: Record<string, Definition> = {};

  constructor(
    readonly node: Node,
    {
      name,
      version,
      fullName,
      settings,
      metadata,
    }: Omit<ServiceSpecification, "actions" | "events">,
  ) {
    Object.assign(this, { name, fullName, version, settings, metadata: metadata ?? {} });
    this.local = node.local;
  }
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

const isAvailable = (endpoint: Endpoint): boolean => endpoint.isAvailable;

/** Whether the engine finds an endpoint's node frozen or cut off. */
const isAvoided = ({ node }: Endpoint): boolean => node.source?.isAvoided === true;

/** The endpoints of one action, or of one event pattern in one group. */
export class EndpointList<E extends Endpoint = ActionEndpoint> {
  endpoints: E[] = [];
  localEndpoints: E[] = [];
  /** Whether it is one of the framework's, which this node always serves itself if it can. */
  readonly internal: boolean;

  constructor(
    private readonly options: { preferLocal?: boolean },
    readonly name: string,
    readonly group: string | null,
    public strategy: { select(list: Loose[], ctx?: Loose): Loose },
  ) {
    this.internal = name.startsWith("$");
  }

  /** @internal */
  set(endpoints: E[]): void {
    this.endpoints = endpoints;
    this.localEndpoints = endpoints.filter(({ local }) => local);
  }

  /** The endpoint for the next call; null if none is available. */
  next(ctx?: AnyContext): E | null {
    if (this.hasLocal() && (this.internal || this.options.preferLocal === true)) {
      const local = this.nextLocal(ctx);
      if (local !== null || this.internal) return local;
    }
    return this.among(this.endpoints, ctx);
  }

  /** Like `next`, among this node's own. */
  nextLocal(ctx?: AnyContext): E | null {
    return this.among(this.localEndpoints, ctx);
  }

  /** @internal Like `next`, among these. */
  among(endpoints: E[], ctx?: AnyContext): E | null {
    if (endpoints.length === 1) return endpoints[0]!.isAvailable ? endpoints[0]! : null;
    const candidates = endpoints.filter(isAvailable);
    if (candidates.length === 0) return null;
    // A shard key stays on its node until that is gone.
    const avoids = candidates.some(isAvoided) && !("getKeyFromContext" in this.strategy);
    const healthy = avoids ? candidates.filter((each) => !isAvoided(each)) : candidates;
    return this.select(healthy.length > 0 ? healthy : candidates, ctx);
  }

  /** The strategy's choice. */
  select(candidates: E[], ctx?: AnyContext): E {
    const chosen: E | undefined = this.strategy.select(candidates, ctx);
    if (chosen) return chosen;
    const strategy = this.strategy.constructor.name;
    const message = `The strategy ${strategy} chose no endpoint for '${this.name}'.`;
    throw new MoleculerServerError(message, 500, "INVALID_ENDPOINT", { strategy });
  }

  /** The endpoint on a node, available or not. */
  find(nodeID: string): E | undefined {
    return this.endpoints.find(({ id }) => id === nodeID);
  }

  /** The endpoint on a node, if it is available. */
  getEndpointByNodeID(nodeID: string): E | null {
    const endpoint = this.find(nodeID);
    return endpoint?.isAvailable ? endpoint : null;
  }

  getFirst(): E | null {
    return this.endpoints[0] ?? null;
  }

  hasNodeID(nodeID: string): boolean {
    return this.find(nodeID) !== undefined;
  }

  hasAvailable(): boolean {
    return this.endpoints.some(isAvailable);
  }

  hasLocal(): boolean {
    return this.localEndpoints.length > 0;
  }

  count(): number {
    return this.endpoints.length;
  }
}
