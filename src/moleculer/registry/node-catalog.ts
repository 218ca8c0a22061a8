import type { Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import { Catalog } from "./catalog";
import { type ListOptions, serviceRow } from "./listings";
import type { Node } from "./node";

/** The nodes that are known, this one included. */
export class NodeCatalog extends Catalog {
  readonly nodes = new Map<string, Node>();

  constructor(
    registry: Broker["registry"],
    readonly localNode: Node,
  ) {
    super(registry);
    this.nodes.set(localNode.id, localNode);
  }

  has(id: string): boolean {
    return this.nodes.has(id);
  }

  get(id: string): Node | undefined {
    return this.nodes.get(id);
  }

  /** Drops a node, until it is next heard of. */
  delete(id: string): boolean {
    if (id === this.localNode.id) return false;
    if (this.get(id)?.available) this.disconnected(id);
    return !this.get(id)?.available && this.nodes.delete(id);
  }

  /** Takes in the description of a Moleculer node. An Isomer node speaks for itself. */
  processNodeInfo(info: Fields): Node | undefined {
    this.broker.engine.link?.takeIn("INFO", info.sender, info);
    return this.get(info.sender);
  }

  /** Takes a Moleculer node as gone. An Isomer node speaks for itself. */
  disconnected(id: string, _isUnexpected?: boolean): void {
    this.broker.engine.link?.takeIn("DISCONNECT", id, {});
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
