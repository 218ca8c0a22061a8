import type { ServiceDescription } from "../core/definitions";
import type { NodeInfo, ServiceInfo } from "../core/descriptions";
import type { Values } from "../core/records";
import type { ServiceReference } from "../core/schema";
import type { ServiceEntry } from "./endpoint";
import type { Node } from "./node";
import type { Registry } from "./registry";
import { namesOf } from "./registry-waits";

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

/** A row of `$node.list`. */
export interface NodeListing extends NodeInfo {
  id: string;
  local: boolean;
  available: boolean;
  cpu: number | null;
  offlineSince: number | null;
  services?: ServiceInfo[];
}

/** A row of `$node.services`. */
export interface ServiceListing extends ServiceDescription {
  local: boolean;
  available: boolean;
  nodeID?: string;
  nodes?: string[];
  actions?: Record<string, Values>;
  events?: Record<string, Values>;
}

/** A row of `$node.actions`, with `action`, or of `$node.events`, with `event` and `group`. */
export interface HandlerListing {
  name: string;
  group?: string;
  count: number;
  hasLocal: boolean;
  available: boolean;
  action?: Values;
  event?: Values;
  endpoints?: { nodeID: string; state: boolean; available: boolean }[];
}

/** One node as `$node.list` and the `$node.*` events show it. */
export function describeNode({ id, local, available, cpu, offlineSince, info }: Node): NodeListing {
  return { id, local, available, cpu, offlineSince, ...info };
}

/** Read-only listings of the cluster as this node knows it. Each is the caller's own copy. */
export class RegistryView {
  /** @internal */
  constructor(private readonly registry: Registry) {}

  /** Whether some available node runs the service: by full name, or in one of the given versions. */
  hasService(service: ServiceReference): boolean {
    const fullNames = namesOf(service).flat();
    return fullNames.some((fullName) => this.registry.hasService(fullName));
  }

  /** Takes `onlyAvailable` and `withServices`. */
  getNodeList({ onlyAvailable, withServices }: ListOptions = {}): NodeListing[] {
    const rows = [...this.registry.nodes.values()]
      .filter((node) => node.available || !onlyAvailable)
      .map((node) => {
        const row = describeNode(node);
        if (withServices) row.services = this.registry.servicesOf(node).map(({ info }) => info);
        return row;
      });
    return structuredClone(rows);
  }

  /** Takes `onlyLocal`, `onlyAvailable`, `skipInternal`, `withActions`, `withEvents` and `grouping`. */
  getServiceList(options: ListOptions = {}): ServiceListing[] {
    const rows = new Map<unknown, ServiceListing>();
    for (const entry of this.entries()) {
      const { node } = entry;
      const { actions, events, ...service } = entry.info;
      if (isHidden(service.name, node.local, node.available, options)) continue;
      const key = options.grouping ? service.fullName : entry;
      const row: ServiceListing = rows.get(key) ?? { ...service, local: false, available: false };
      rows.set(key, row);
      row.local ||= node.local;
      row.available ||= node.available;
      if (options.grouping) (row.nodes ??= []).push(node.id);
      else row.nodeID = node.id;
      if (options.withActions) row.actions = { ...actions, ...row.actions };
      if (options.withEvents) row.events = { ...events, ...row.events };
    }
    return structuredClone([...rows.values()]);
  }

  /** Takes `onlyLocal`, `onlyAvailable`, `skipInternal` and `withEndpoints`. */
  getActionList(options: ListOptions = {}): HandlerListing[] {
    return this.listHandlers("action", options);
  }

  /** Takes `onlyLocal`, `onlyAvailable`, `skipInternal` and `withEndpoints`. */
  getEventList(options: ListOptions = {}): HandlerListing[] {
    return this.listHandlers("event", options);
  }

  private entries(): ServiceEntry[] {
    return [...this.registry.nodes.values()].flatMap((node) => this.registry.servicesOf(node));
  }

  private listHandlers(kind: "action" | "event", options: ListOptions): HandlerListing[] {
    const rows = new Map<string, HandlerListing>();
    for (const { node, info } of this.entries()) {
      for (const fields of Object.values(info[`${kind}s`])) {
        const name = fields.name as string;
        const group = kind === "event" ? (fields.group as string) : undefined;
        const key = `${name} ${group}`;
        const row: HandlerListing = rows.get(key) ?? {
          name,
          ...(group !== undefined && { group }),
          count: 0,
          hasLocal: false,
          available: false,
          [kind]: fields,
        };
        rows.set(key, row);
        row.count++;
        row.hasLocal ||= node.local;
        row.available ||= node.available;
        if (options.withEndpoints) {
          const { id, available } = node;
          (row.endpoints ??= []).push({ nodeID: id, state: available, available });
        }
      }
    }
    return structuredClone(
      [...rows.values()].filter((row) => !isHidden(row.name, row.hasLocal, row.available, options)),
    );
  }
}

function isHidden(name: string, local: boolean, available: boolean, options: ListOptions): boolean {
  return Boolean(
    (options.skipInternal && name.startsWith("$")) ||
    (options.onlyLocal && !local) ||
    (options.onlyAvailable && !available),
  );
}
