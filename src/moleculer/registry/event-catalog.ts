import type { AnyContext } from "../common/forward";
import { match, uniq } from "../common/helpers";
import type { Loose } from "../common/loose";
import { Catalog } from "./catalog";
import type { EndpointList } from "./endpoint-list";
import type { EventEndpoint } from "./endpoints";
import { type ListOptions, rowsOf } from "./listings";

/** Event names whose lists are remembered; past it the memory starts afresh. */
const MAX_EVENT_NAMES = 10_000;

type EventList = EndpointList<EventEndpoint>;

/** The event handlers, by pattern and group. */
export class EventCatalog extends Catalog {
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
