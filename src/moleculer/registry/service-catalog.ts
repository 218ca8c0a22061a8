import type { Fields, Loose } from "../common/loose";
import { Catalog } from "./catalog";
import { definitionsOf, isWanted, type ListOptions, serviceRow } from "./listings";
import type { ServiceItem } from "./service-item";

/** The services of all available nodes. */
export class ServiceCatalog extends Catalog {
  readonly services: ServiceItem[] = [];

  /** The service of this full name, on one node or on any. */
  get(fullName: string, nodeID?: string | null): ServiceItem | undefined {
    return this.services.find((item) => item.equals(fullName, nodeID));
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
