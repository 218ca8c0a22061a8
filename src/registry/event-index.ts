import type { EventDefinition } from "../core/definitions";
import { MoleculerClientError } from "../core/errors";
import type { Next } from "../core/interceptor";
import { isName, NAME_RULE, show } from "../core/names";
import type { Strategy } from "../core/strategy";
import { eventMatcher, type Matcher } from "../core/wildcard";
import { type EventEndpoint, NodeCandidate, type ServiceEntry } from "./endpoint";
import { Offer, type Replicas } from "./replicas";

/** Event names whose audience is remembered; past it the memory starts afresh. */
const MAX_AUDIENCES = 10_000;

/** One service instance, with those of its handlers that match an event within one group. */
export class Listener extends NodeCandidate {
  readonly handlers: EventEndpoint[] = [];
}

/** The instances of one group that listen to an event. */
export interface Group {
  readonly name: string;
  readonly listeners: Listener[];
  /** The listeners on this node. */
  readonly local: Listener[];
  readonly strategy: Strategy;
}

/** Who hears one event name. */
export interface Audience {
  readonly definition: EventDefinition;
  readonly groups: readonly Group[];
  /** The sender's interceptor chain, built on first use. */
  chain: Next | undefined;
}

/** A service of this node, or one that some others run. */
type Service = ServiceEntry | Replicas;

/** Each handler, with its service. */
type Handlers = Map<EventEndpoint | Offer<EventDefinition>, Service>;

/** The handlers on each node that runs their service. */
function* instancesOf(handlers: Handlers): Generator<[EventEndpoint, ServiceEntry]> {
  for (const [handler, service] of handlers) {
    if (!(handler instanceof Offer)) yield [handler, service as ServiceEntry];
    else for (const entry of handler.entries) yield [entry.endpointOf(handler), entry];
  }
}

interface Subscription {
  readonly matches: Matcher;
  readonly handlers: Handlers;
  /** By group. Kept here so that a rotation continues across event names and registry changes. */
  readonly strategies: Map<string, Strategy>;
}

/** A pattern's whole segments before its first wildcard; an event must begin with them to match. */
function stemOf(pattern: string): string {
  const wildcard = pattern.search(/[*?]/);
  return wildcard === -1 ? pattern : pattern.slice(0, pattern.lastIndexOf(".", wildcard) + 1);
}

function stemsOf(event: string): string[] {
  const stems = [event, ""];
  for (let dot = event.indexOf("."); dot !== -1; dot = event.indexOf(".", dot + 1)) {
    stems.push(event.slice(0, dot + 1));
  }
  return stems;
}

/** Finds the handlers of an event without testing every pattern. */
export class EventIndex {
  private readonly stems = new Map<string, Map<string, Subscription>>();
  private readonly audiences = new Map<string, Audience>();

  constructor(private readonly createStrategy: () => Strategy) {}

  /** Takes a new service, or one that has gained a node. */
  add(service: Service): void {
    for (const handler of service.events) {
      const pattern = handler.definition.name;
      const stem = stemOf(pattern);
      const patterns = this.stems.get(stem) ?? new Map<string, Subscription>();
      const subscription: Subscription = patterns.get(pattern) ?? {
        matches: eventMatcher(pattern),
        handlers: new Map(),
        strategies: new Map<string, Strategy>(),
      };
      subscription.handlers.set(handler, service);
      this.stems.set(stem, patterns.set(pattern, subscription));
    }
    this.refresh(service);
  }

  remove(service: Service): void {
    for (const handler of service.events) {
      const { name: pattern, group } = handler.definition;
      const patterns = this.stems.get(stemOf(pattern))!;
      const { handlers, strategies } = patterns.get(pattern)!;
      handlers.delete(handler);
      strategies.delete(group!);
      if (handlers.size === 0) patterns.delete(pattern);
      if (patterns.size === 0) this.stems.delete(stemOf(pattern));
    }
    this.refresh(service);
  }

  /** Takes in a change to `service` or to its nodes' availability. */
  refresh(service: Service): void {
    if (service.events.length > 0) this.audiences.clear();
  }

  /** The listeners of `event` that are available, or may return. Throws if that is not a valid event name. */
  audienceOf(event: string): Audience {
    return this.audiences.get(event) ?? this.gather(event);
  }

  private gather(event: string): Audience {
    if (!isName(event)) {
      const message = `${show(event)} is not a valid event name: ${NAME_RULE}.`;
      throw new MoleculerClientError(message, 400, "INVALID_EVENT_NAME");
    }
    const groups = new Map<string, { group: Group; listeners: Map<ServiceEntry, Listener> }>();
    for (const stem of stemsOf(event)) {
      for (const { matches, handlers, strategies } of this.stems.get(stem)?.values() ?? []) {
        if (!matches(event)) continue;
        for (const [handler, service] of instancesOf(handlers)) {
          if (!handler.node.available && !handler.node.mayReturn) continue;
          const name = handler.definition.group!;
          if (!groups.has(name)) {
            const strategy = strategies.get(name) ?? this.createStrategy();
            strategies.set(name, strategy);
            const group = { name, listeners: [], local: [], strategy };
            groups.set(name, { group, listeners: new Map() });
          }
          const { group, listeners } = groups.get(name)!;
          let listener = listeners.get(service);
          if (listener === undefined) {
            listeners.set(service, (listener = new Listener(handler.node)));
            group.listeners.push(listener);
            if (listener.local) group.local.push(listener);
          }
          listener.handlers.push(handler);
        }
      }
    }
    const audience: Audience = {
      definition: { kind: "event", name: event },
      groups: Array.from(groups.values(), ({ group }) => group),
      chain: undefined,
    };
    if (this.audiences.size >= MAX_AUDIENCES) this.audiences.clear();
    this.audiences.set(event, audience);
    return audience;
  }
}
