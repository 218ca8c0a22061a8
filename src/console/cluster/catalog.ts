import type { NodeListing, ServiceBroker } from "../../index";
import type { NodeChange } from "../views";

const MAX_CHANGES = 200;

/** An action, or the handlers of one event in one service. */
export interface Handler {
  readonly key: string;
  readonly kind: "action" | "event";
  readonly name: string;
  readonly service: string;
  /** As its first node advertises it. */
  readonly fields: Record<string, unknown>;
  readonly nodes: Set<NodeListing>;
}

/** The cluster as its nodes describe themselves, without the framework's own services and handlers. */
export interface Listing {
  readonly nodes: NodeListing[];
  readonly services: Map<string, { settings: unknown; nodes: NodeListing[] }>;
  /** In the order of their names. */
  readonly handlers: Map<string, Handler>;
}

/** What tells a handler from all others. */
export function keyOf({ kind, name, service }: Pick<Handler, "kind" | "name" | "service">): string {
  return kind === "action" ? name : `${name} ${service}`;
}

/** Whether a node has this action of `$node`. */
export function offers({ services = [] }: NodeListing, action: string): boolean {
  return services.some(({ actions }) => Object.hasOwn(actions, action));
}

function list(broker: ServiceBroker): Listing {
  const nodes = broker.registry.getNodeList({ withServices: true });
  const services: Listing["services"] = new Map();
  const handlers: Listing["handlers"] = new Map();
  // Those that are available come first, so that it is their description that is shown.
  for (const node of nodes.toSorted((a, b) => Number(b.available) - Number(a.available))) {
    for (const { fullName: service, settings, actions, events } of node.services!) {
      if (service.startsWith("$")) continue;
      if (!services.has(service)) services.set(service, { settings, nodes: [] });
      services.get(service)!.nodes.push(node);
      for (const [kind, entries] of [["action", actions] as const, ["event", events] as const]) {
        for (const fields of Object.values(entries)) {
          const name = String(fields.name);
          if (name.startsWith("$")) continue;
          const key = keyOf({ kind, name, service });
          if (!handlers.has(key))
            handlers.set(key, { key, kind, name, service, fields, nodes: new Set() });
          handlers.get(key)!.nodes.add(node);
        }
      }
    }
  }
  return { nodes, services, handlers: new Map([...handlers].sort(([a], [b]) => (a < b ? -1 : 1))) };
}

/** Follows who is in the cluster and what they offer. It sends nothing. */
export class Catalog {
  /** Newest first. */
  readonly changes: NodeChange[] = [];
  private cached: Listing | undefined;

  constructor(private readonly broker: ServiceBroker) {
    broker.on("$node.*", this.hear).on("$services.changed", this.hear);
  }

  /** Made anew only after a change, since it copies every node's description. */
  get listing(): Listing {
    return (this.cached ??= list(this.broker));
  }

  close(): void {
    this.broker.off("$node.*", this.hear).off("$services.changed", this.hear);
  }

  private readonly hear = (payload: unknown, _sender: string, event: string): void => {
    if (event === "$node.pong") return;
    this.cached = undefined;
    if (event !== "$node.connected" && event !== "$node.disconnected") return;
    const { node, reconnected, unexpected } = payload as {
      node: NodeListing;
      reconnected?: boolean;
      unexpected?: boolean;
    };
    const [came, went] = [
      reconnected ? "returned" : "joined",
      unexpected ? "lost" : "left",
    ] as const;
    const change = event === "$node.connected" ? came : went;
    this.changes.unshift({ time: Date.now(), nodeID: node.id, change });
    this.changes.splice(MAX_CHANGES);
  };
}
