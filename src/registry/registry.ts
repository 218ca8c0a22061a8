import type { ActionDefinition } from "../core/definitions";
import type { NodeInfo, ServiceInfo } from "../core/descriptions";
import type { Strategy } from "../core/strategy";
import type { ServiceEntry } from "./endpoint";
import { EventIndex } from "./event-index";
import { Node } from "./node";
import { Replica, Replicas } from "./replicas";
import { type ActionSource, Route } from "./route";

/** Nodes that one registry holds, whether up or recently gone. */
export const MAX_NODES = 10_000;

/** What stands for a service in the routes and the event index. */
const sourceOf = (entry: ServiceEntry): ServiceEntry | Replicas =>
  entry instanceof Replica ? entry.replicas : entry;

/** Which node offers what. It does no I/O. */
export class Registry {
  readonly nodes = new Map<string, Node>();
  /** By full action name. */
  readonly routes = new Map<string, Route>();
  readonly events: EventIndex;
  /** Action names by `<service>.<method>`, for decorated methods whose action has another name. */
  readonly aliases = new Map<string, string>();
  private readonly avoided = new Set<Node>();
  private readonly services = new Map<Node, Map<string, ServiceEntry>>();
  /** By full name, how many available nodes run each service. */
  private readonly instances = new Map<string, number>();
  private readonly replicas = new Map<ServiceInfo, Replicas>();
  private readonly watchers = new Set<(node: Node) => void>();

  constructor(
    readonly localNode: Node,
    createStrategy: () => Strategy,
  ) {
    this.events = new EventIndex(createStrategy);
    this.addNode(localNode);
  }

  /** Calls `watcher` after each change of what a node offers. Returns a function that ends this. */
  watch(watcher: (node: Node) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Whether some available node runs the service. */
  hasService(fullName: string): boolean {
    return this.instances.has(fullName);
  }

  /** Whether another node that is known runs this very service; with `available`, one that is up. */
  hasReplica(info: ServiceInfo, available = false): boolean {
    for (const { node } of this.replicas.get(info)?.entries ?? []) {
      if (node.available || !available) return true;
    }
    return false;
  }

  /** A route that lost its last endpoint has left the registry, and another may have its place. */
  current(route: Route): Route {
    return route.sources.length > 0 ? route : (this.routes.get(route.definition.name) ?? route);
  }

  /** How many nodes are known, this one included. */
  countNodes(): { available: number; unavailable: number } {
    const available = [...this.nodes.values()].filter((node) => node.available).length;
    return { available, unavailable: this.nodes.size - available };
  }

  servicesOf(node: Node): ServiceEntry[] {
    return [...this.services.get(node)!.values()];
  }

  /** Adds a service of this node, or swaps it in one step for the one of the same name. */
  setLocalService(entry: ServiceEntry): void {
    this.put(entry);
    this.changed(this.localNode);
  }

  /** Removes a service of this node, unless `expected` has been swapped out. Returns whether it did. */
  removeLocalService(fullName: string, expected?: ServiceEntry): boolean {
    const entry = this.services.get(this.localNode)!.get(fullName);
    if (entry === undefined || entry !== (expected ?? entry)) return false;
    this.drop(entry);
    this.changed(this.localNode);
    return true;
  }

  /**
   * Records what a peer announced and marks it available. Equal services must be the same object.
   * One that has not changed keeps its endpoints, and so its breakers' state. Returns whether
   * anything callable changed.
   */
  updateNode(id: string, info: NodeInfo, services: readonly ServiceInfo[]): boolean {
    const node = this.nodes.get(id) ?? this.addNode(new Node(id, false, info));
    const restarted = node.info.instanceID !== info.instanceID;
    let changed = !node.available;
    node.info = info;
    this.setAvailable(node, true);
    const stale = new Map(this.services.get(node));
    for (const service of services) {
      const known = stale.get(service.fullName);
      stale.delete(service.fullName);
      if (known?.info === service && !restarted) continue;
      this.put(new Replica(node, this.replicas.get(service) ?? new Replicas(service)));
      changed = true;
    }
    for (const entry of stale.values()) this.drop(entry);
    changed ||= stale.size > 0;
    if (changed) this.changed(node);
    return changed;
  }

  /** Whether some node is avoided. */
  get avoidsAny(): boolean {
    return this.avoided.size > 0;
  }

  /** Sets the two fields of these names on a peer. */
  setHealth(node: Node, isAvoided: boolean, mayReturn: boolean): void {
    node.isAvoided = isAvoided;
    if (isAvoided && node.available) this.avoided.add(node);
    else this.avoided.delete(node);
    if (node.mayReturn === mayReturn) return;
    node.mayReturn = mayReturn;
    for (const entry of this.servicesOf(node)) this.events.refresh(sourceOf(entry));
  }

  /** Stops using a peer, but remembers what it offered. */
  markUnavailable(node: Node): void {
    this.avoided.delete(node);
    this.setAvailable(node, false);
    this.changed(node);
  }

  removeNode(node: Node): void {
    for (const entry of this.servicesOf(node)) this.drop(entry);
    this.avoided.delete(node);
    this.services.delete(node);
    this.nodes.delete(node.id);
    this.changed(node);
  }

  private addNode(node: Node): Node {
    this.nodes.set(node.id, node);
    this.services.set(node, new Map());
    return node;
  }

  private setAvailable(node: Node, available: boolean): void {
    if (node.available === available) return;
    node.available = available;
    node.offlineSince = available ? null : Date.now();
    for (const entry of this.servicesOf(node)) {
      this.count(entry, available ? 1 : -1);
      this.refresh(sourceOf(entry));
    }
  }

  private put(entry: ServiceEntry): void {
    const services = this.services.get(entry.node)!;
    const previous = services.get(entry.info.fullName);
    if (previous !== undefined) this.drop(previous);
    services.set(entry.info.fullName, entry);
    this.count(entry, 1);
    if (entry instanceof Replica) {
      entry.replicas.entries.add(entry);
      this.replicas.set(entry.info, entry.replicas);
    }
    const service = sourceOf(entry);
    for (const source of service.actions) this.addAction(source);
    this.events.add(service);
  }

  private drop(entry: ServiceEntry): void {
    this.services.get(entry.node)!.delete(entry.info.fullName);
    if (entry.node.available) this.count(entry, -1);
    const service = sourceOf(entry);
    if (entry instanceof Replica) {
      const { entries } = entry.replicas;
      entries.delete(entry);
      if (entries.size > 0) return this.refresh(service);
      this.replicas.delete(entry.info);
    }
    for (const source of service.actions) this.removeAction(source);
    this.events.remove(service);
  }

  private refresh(service: ServiceEntry | Replicas): void {
    for (const { definition } of service.actions) this.routes.get(definition.name)!.refresh();
    this.events.refresh(service);
  }

  private addAction(source: ActionSource): void {
    const { definition } = source;
    const route = this.routes.get(definition.name) ?? new Route(definition);
    this.routes.set(definition.name, route.add(source));
    const alias = aliasOf(definition);
    if (alias !== undefined) this.aliases.set(alias, definition.name);
  }

  private removeAction(source: ActionSource): void {
    const { definition } = source;
    const route = this.routes.get(definition.name)!;
    route.remove(source);
    if (route.sources.length === 0) this.routes.delete(definition.name);
    const alias = aliasOf(definition);
    if (alias !== undefined && !route.sources.some((each) => aliasOf(each.definition) === alias)) {
      this.aliases.delete(alias);
    }
  }

  private count({ info }: ServiceEntry, change: number): void {
    const count = (this.instances.get(info.fullName) ?? 0) + change;
    if (count > 0) this.instances.set(info.fullName, count);
    else this.instances.delete(info.fullName);
  }

  private changed(node: Node): void {
    for (const watcher of this.watchers) watcher(node);
  }
}

function aliasOf({ method, name, service }: ActionDefinition): string | undefined {
  const alias = typeof method === "string" ? `${service!.fullName}.${method}` : name;
  return alias === name ? undefined : alias;
}
