import { match, uniq } from "../common/helpers";
import type { AnyContext } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type { Definition } from "../common/schema";
import type { Endpoint, EndpointList, EventEndpoint, Node, ServiceItem } from "./endpoints";

/** Event names whose lists are remembered; past it the memory starts afresh. */
const MAX_EVENT_NAMES = 10_000;

/** Narrows or widens a listing. Each is false by default. */
export interface ListOptions {
  onlyLocal?: boolean;
  onlyAvailable?: boolean;
  /** Leaves out names that start with `$`. */
  skipInternal?: boolean;
  withServices?: boolean;
  withActions?: boolean;
  withEvents?: boolean;
  withEndpoints?: boolean;
  /** One row for each service, with `nodes`, in place of one for each instance. */
  grouping?: boolean;
}

function shown({ handler, remoteHandler, service, ...fields }: Definition): Fields {
  return fields;
}

function isWanted(options: ListOptions, name: string, local: boolean, available: boolean): boolean {
  if (options.skipInternal && name.startsWith("$")) return false;
  return (local || !options.onlyLocal) && (available || !options.onlyAvailable);
}

function rowsOf(
  lists: Iterable<EndpointList<Endpoint>>,
  kind: "action" | "event",
  options: ListOptions,
): Loose[] {
  return [...lists].flatMap((list) => {
    const { name, group, endpoints } = list;
    const [hasLocal, available] = [list.hasLocal(), list.hasAvailable()];
    const first: Definition | undefined = (endpoints[0] as Fields | undefined)?.[kind];
    if (!isWanted(options, name, hasLocal, available) || first?.protected === true) return [];
    const count = endpoints.length;
    const row: Fields = { name, ...(group !== null && { group }), count, hasLocal, available };
    if (first === undefined) return [row];
    row[kind] = shown(first);
    if (options.withEndpoints) {
      row.endpoints = endpoints.map(({ id, state, node }) => {
        return { nodeID: id, state, available: node.available };
      });
    }
    return [row];
  });
}

/** The nodes that are known, this one included. */
export class NodeCatalog {
  readonly nodes = new Map<string, Node>();

  constructor(readonly localNode: Node) {
    this.nodes.set(localNode.id, localNode);
  }

  has(id: string): boolean {
    return this.nodes.has(id);
  }

  get(id: string): Node | undefined {
    return this.nodes.get(id);
  }

  count(): number {
    return this.nodes.size;
  }

  onlineCount(): number {
    return this.toArray().filter(({ available }) => available).length;
  }

  toArray(): Node[] {
    return [...this.nodes.values()];
  }

  list({ onlyAvailable, withServices }: ListOptions = {}): Loose[] {
    return this.toArray()
      .filter(({ available }) => available || !onlyAvailable)
      .map(({ rawInfo, services, ...row }) => {
        if (!withServices) return row;
        // This node's own lead to handlers, which neither a caller nor the wire can use.
        return { ...row, services: row.local ? services.map(serviceRow) : services };
      });
  }
}

function definitionsOf(
  all: Record<string, Definition>,
  keep: (each: Definition) => boolean,
): Fields {
  const kept = Object.values(all).filter(keep);
  return Object.fromEntries(kept.map((definition) => [definition.name, shown(definition)]));
}

function serviceRow(item: ServiceItem): Fields {
  const { name, version, fullName, settings, metadata } = item;
  const actions = definitionsOf(item.actions, (action) => !action.protected);
  const events = definitionsOf(item.events, () => true);
  return { name, version, fullName, settings, metadata, actions, events };
}

/** The services of all available nodes. */
export class ServiceCatalog {
  readonly services: ServiceItem[] = [];

  /** The service of this full name, on one node or on any. */
  get(fullName: string, nodeID?: string | null): ServiceItem | undefined {
    return this.services.find(
      (item) => item.fullName === fullName && item.node.id === (nodeID ?? item.node.id),
    );
  }

  has(fullName: string, nodeID?: string | null): boolean {
    return this.get(fullName, nodeID) !== undefined;
  }

  getLocalNodeServices(): Loose[] {
    return this.services.filter(({ local }) => local).map(serviceRow);
  }

  list(options: ListOptions = {}): Loose[] {
    const rows = new Map<unknown, Fields>();
    for (const item of this.services) {
      const { name, version, fullName, settings, metadata, local, node } = item;
      const { available } = node;
      if (!isWanted(options, name, local, available)) continue;
      const key = options.grouping ? fullName : item;
      const row = rows.get(key) ?? {
        name,
        version,
        fullName,
        settings,
        metadata,
        local,
        available,
      };
      rows.set(key, row);
      if (options.grouping) (row.nodes ??= []).push(node.id);
      else row.nodeID = node.id;
      if (options.withActions) {
        row.actions = { ...definitionsOf(item.actions, (each) => !each.protected), ...row.actions };
      }
      if (options.withEvents) {
        const events = definitionsOf(item.events, (each) => !each.name.startsWith("$"));
        row.events = { ...events, ...row.events };
      }
    }
    return [...rows.values()];
  }
}

/** The actions, by full name. One whose nodes have all gone stays, with no endpoint. */
export class ActionCatalog {
  readonly actions = new Map<string, EndpointList>();

  get(name: string): EndpointList | undefined {
    return this.actions.get(name);
  }

  isAvailable(name: string): boolean {
    return this.get(name)?.hasAvailable() ?? false;
  }

  list(options: ListOptions = {}): Loose[] {
    return rowsOf(this.actions.values(), "action", options);
  }
}

type EventList = EndpointList<EventEndpoint>;

/** The event handlers, by pattern and group. */
export class EventCatalog {
  events: EventList[] = [];
  private readonly matching = new Map<string, EventList[]>();

  /** @internal */
  set(lists: EventList[]): void {
    this.events = lists;
    this.matching.clear();
  }

  get(pattern: string, group: string): EventList | undefined {
    return this.listsFor(pattern).find((list) => list.name === pattern && list.group === group);
  }

  /** @internal The lists that hear an event: of these groups, or of all. */
  listsFor(event: string, groups?: readonly string[] | null): EventList[] {
    let lists = this.matching.get(event);
    if (lists === undefined) {
      if (this.matching.size >= MAX_EVENT_NAMES) this.matching.clear();
      this.matching.set(event, (lists = this.events.filter(({ name }) => match(event, name))));
    }
    return groups?.length ? lists.filter(({ group }) => groups.includes(group!)) : lists;
  }

  getGroups(event: string): string[] {
    return uniq(this.listsFor(event).map(({ group }) => group!));
  }

  /** For each list that hears an event, the endpoint whose turn it is, and the group. */
  getBalancedEndpoints(
    event: string,
    groups?: readonly string[] | null,
    ctx?: AnyContext,
  ): [EventEndpoint, string][] {
    const chosen: [EventEndpoint, string][] = [];
    for (const list of this.listsFor(event, groups)) {
      const endpoint = list.next(ctx);
      if (endpoint !== null) chosen.push([endpoint, list.group!]);
    }
    return chosen;
  }

  /** One endpoint of each node that hears an event. */
  getAllEndpoints(event: string, groups?: readonly string[] | null): EventEndpoint[] {
    const byNode = new Map<string, EventEndpoint>();
    for (const { endpoints } of this.listsFor(event, groups)) {
      for (const each of endpoints) {
        if (each.isAvailable && !byNode.has(each.id)) byNode.set(each.id, each);
      }
    }
    return [...byNode.values()];
  }

  /** Runs this node's handlers of an event. Once all have settled, it rejects if one did. */
  emitLocalServices(ctx: AnyContext): Promise<Loose> {
    const runs: Promise<unknown>[] = [];
    for (const list of this.listsFor(ctx.eventName!, ctx.eventGroups)) {
      const endpoints = ctx.eventType === "emit" ? [list.nextLocal(ctx)] : list.localEndpoints;
      for (const endpoint of endpoints) {
        if (endpoint === null) continue;
        const own = ctx.copy(endpoint);
        own.nodeID = ctx.nodeID;
        runs.push(this.callEventHandler(own));
      }
    }
    return allDone(runs);
  }

  callEventHandler(ctx: AnyContext): Promise<Loose> {
    return (ctx.endpoint as EventEndpoint).event.handler(ctx);
  }

  list(options: ListOptions = {}): Loose[] {
    return rowsOf(this.events, "event", options);
  }
}

/** Resolves true once all have settled, or then rejects as the first of them did. */
export function allDone(runs: readonly unknown[]): Promise<Loose> {
  if (runs.length === 0) return Promise.resolve(true);
  if (runs.length === 1) return Promise.resolve(runs[0]).then(() => true);
  return Promise.allSettled(runs).then((outcomes) => {
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    return true;
  });
}
