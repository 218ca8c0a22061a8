import { hostname } from "node:os";
import { CLIENT, ipAddresses } from "../../core/node-facts";
import { lacks, refuseOverrides } from "../common/absent";
import type { Broker } from "../common/forward";
import { removeFromArray, safetyObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { Definition, Handler, ServiceSpecification } from "../common/schema";
import { ActionCatalog } from "./action-catalog";
import { Discoverers } from "./discoverers";
import { checkDiscoverer } from "./discovery";
import { EndpointList } from "./endpoint-list";
import { ActionEndpoint, type Endpoint, EventEndpoint } from "./endpoints";
import { EventCatalog } from "./event-catalog";
import type { ListOptions } from "./listings";
import { Node } from "./node";
import { NodeCatalog } from "./node-catalog";
import { ServiceCatalog } from "./service-catalog";
import { READ_ONLY, ServiceItem } from "./service-item";
import { Strategies } from "./strategies";

/** Actions, and event lists, past which one that loses its last endpoint is forgotten. */
const MAX_REMEMBERED = 10_000;

/** The cluster in the shape that programs for Moleculer read. Other nodes come from the engine. */
export class Registry {
  readonly logger: Broker["logger"];
  /** The broker option `registry`. */
  readonly opts: Fields;
  readonly StrategyFactory: typeof Strategies.Base;
  readonly discoverer: Discoverers.Base;
  readonly nodes: NodeCatalog;
  readonly services: ServiceCatalog = new ServiceCatalog(this);
  readonly actions: ActionCatalog = new ActionCatalog(this);
  readonly events: EventCatalog = new EventCatalog(this);
  /** @internal True once a stopping node offers nothing any more. */
  isWithdrawn = false;

  constructor(readonly broker: Broker) {
    const { nodeID, instanceID, metadata } = broker;
    this.logger = broker.getLogger("registry");
    this.opts = { ...broker.options.registry };
    this.StrategyFactory = Strategies.resolve(this.opts.strategy);
    this.discoverer = Discoverers.resolve(this.opts.discoverer);
    const facts = { hostname: hostname(), ipList: ipAddresses(), client: { ...CLIENT }, seq: 1 };
    const node = Object.assign(new Node(nodeID), { local: true, instanceID, metadata }, facts);
    this.nodes = new NodeCatalog(this, node);
  }

  get metrics(): Broker["metrics"] {
    return this.broker.metrics;
  }

  /** Sets the discoverer up. The broker calls it. */
  init(): void {
    checkDiscoverer(this.discoverer);
    this.discoverer.init(this);
  }

  /** Stops the discoverer. The broker calls it. */
  stop(): Promise<void> {
    return this.discoverer.stop();
  }

  /** Takes in the description of a Moleculer node. */
  processNodeInfo(info: Fields): Node | undefined {
    return this.nodes.processNodeInfo(info);
  }

  /** Whether an action of `node` may be called through the broker. */
  checkActionVisibility({ visibility }: Fields, node: Node): boolean {
    return visibility !== "private" && (visibility !== "protected" || node.local);
  }

  /** Makes a service of this node callable, behind the middlewares. */
  registerLocalService(service: ServiceSpecification): void {
    const { localNode } = this.nodes;
    if (this.services.has(service.fullName, localNode.id)) return;
    localNode.services.push(this.add(localNode, service));
    localNode.seq++;
    this.broker.servicesChanged(true);
  }

  /** Removes a service of one node; default: this one. */
  unregisterService(fullName: string, nodeID: string = this.broker.nodeID): void {
    const item = this.services.get(fullName, nodeID);
    if (item === undefined) return;
    removeFromArray(this.services.services, item);
    removeFromArray(item.node.services, item);
    const leave = (list: EndpointList<Loose>): boolean => {
      list.set(list.endpoints.filter(({ service }: Endpoint) => service !== item));
      return list.count() === 0;
    };
    const { actions, events } = this;
    for (const name of Object.keys(item.actions)) {
      const isEmpty = leave(actions.get(name)!);
      if (isEmpty && actions.actions.size > MAX_REMEMBERED) actions.actions.delete(name);
    }
    const emptied = events.events.filter(leave);
    if (emptied.length > MAX_REMEMBERED) events.set(events.events.filter((list) => list.count()));
  }

  /** @internal Lists a service of any node. */
  add(node: Node, service: ServiceSpecification): ServiceItem {
    const item = new ServiceItem(node, service);
    for (const action of Object.values(service.actions)) {
      if (this.checkActionVisibility(action, node)) this.addAction(item, action);
    }
    for (const [key, event] of Object.entries(service.events)) this.addEvent(item, key, event);
    this.services.services.push(item);
    return item;
  }

  /** An endpoint of this node that no list holds. */
  createPrivateActionEndpoint(action: Definition): ActionEndpoint {
    return new ActionEndpoint(this.broker, this.nodes.localNode, action.service, action);
  }

  /** The same for an event handler. */
  createPrivateEventEndpoint(event: Definition): EventEndpoint {
    return new EventEndpoint(this.broker, this.nodes.localNode, event.service, event);
  }

  hasService(fullName: string, nodeID?: string): boolean {
    return this.services.has(fullName, nodeID);
  }

  getActionEndpoints(action: string): EndpointList | undefined {
    return this.actions.get(action);
  }

  getActionEndpointByNodeId(action: string, nodeID: string): ActionEndpoint | null | undefined {
    return this.actions.get(action)?.getEndpointByNodeID(nodeID);
  }

  /** This node's description, as plain data. */
  getLocalNodeInfo(_force?: boolean): Fields {
    const node = this.nodes.localNode;
    const { ipList, hostname, instanceID, client, config, port, seq, metadata } = node;
    const services = this.isWithdrawn ? [] : this.services.getLocalNodeServices();
    const info = { ipList, hostname, instanceID, client, config, port, seq, metadata, services };
    return (node.rawInfo = safetyObject(info, this.broker.options));
  }

  /** The same; `discoverer.sendLocalNodeInfo()` then tells the other nodes. */
  regenerateLocalRawInfo(isNewVersion?: boolean): Fields {
    if (isNewVersion) this.nodes.localNode.seq++;
    return this.getLocalNodeInfo();
  }

  getNodeInfo(nodeID: string): Fields | null {
    const node = this.nodes.get(nodeID);
    return node?.local ? this.getLocalNodeInfo() : (node?.rawInfo ?? null);
  }

  getNodeRawList(): Loose[] {
    return this.nodes.toArray().map(({ id }) => this.getNodeInfo(id));
  }

  getNodeList(options?: ListOptions): Loose[] {
    return this.nodes.list(options);
  }

  getServiceList(options?: ListOptions): Loose[] {
    return this.services.list(options);
  }

  getActionList(options?: ListOptions): Loose[] {
    return this.actions.list(options);
  }

  getEventList(options?: ListOptions): Loose[] {
    return this.events.list(options);
  }

  private addAction(item: ServiceItem, given: Definition): void {
    const { broker } = this;
    const { middlewares, transit } = broker;
    const { name } = given;
    const action = { ...given };
    const remote = (): Handler => {
      const request: Handler = (ctx) => transit!.request(ctx);
      return middlewares.wrapHandler("remoteAction", request, { ...given, service: item });
    };
    action.handler = item.local
      ? middlewares.wrapHandler("localAction", given.handler, given)
      : remote();
    if (transit && broker.options.disableBalancer) action.remoteHandler = remote();
    const list = this.actions.get(name) ?? this.createList<ActionEndpoint>(item, given, null);
    list.set([...list.endpoints, new ActionEndpoint(broker, item.node, item, action)]);
    this.actions.actions.set(name, list);
    item.actions[name] = action;
  }

  private addEvent(item: ServiceItem, key: string, given: Definition): void {
    const { broker, events } = this;
    const event = { ...given };
    const group: string = event.group || item.name;
    if (item.local)
      event.handler = broker.middlewares.wrapHandler("localEvent", given.handler, event);
    let list = events.events.find((each) => each.name === event.name && each.group === group);
    if (list === undefined) {
      events.set([...events.events, (list = this.createList<EventEndpoint>(item, given, group))]);
    }
    // Two methods of a class may listen to one pattern; their service still counts once.
    if (!list.endpoints.some(({ service }) => service === item)) {
      list.set([...list.endpoints, new EventEndpoint(broker, item.node, item, event)]);
    }
    item.events[key] = event;
  }

  private createList<E extends Endpoint>(
    item: ServiceItem,
    { name, strategy, strategyOptions }: Definition,
    group: string | null,
  ): EndpointList<E> {
    let Strategy = this.StrategyFactory;
    try {
      if (strategy) Strategy = Strategies.resolve(strategy);
    } catch (error) {
      if (item.local) throw error;
      this.logger.warn(`'${name}' asks for the strategy '${strategy}', which this node lacks.`);
    }
    const instance = new Strategy(this, this.broker, strategyOptions || this.opts.strategyOptions);
    return new EndpointList(this, name, group, refuseOverrides(instance));
  }
}

lacks(
  Registry,
  "registry",
  {
    methods: [
      "registerServices registerActions registerEvents",
      "unregisterServicesByNode unregisterAction unregisterEvent",
    ].join(" "),
    instead: READ_ONLY,
  },
  {
    methods: "registerMoleculerMetrics updateMetrics",
    instead: "Its metrics follow by themselves.",
  },
);
