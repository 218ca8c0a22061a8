import type { ServiceEntry } from "../../registry/endpoint";
import type { Node as EngineNode } from "../../registry/node";
import type { Registry as EngineRegistry } from "../../registry/registry";
import type { Fields } from "../common/loose";
import type { ServiceSpecification } from "../common/schema";
import { Node } from "./endpoints";
import type { Registry } from "./registry";

/** Keeps the mode's registry in step with what the engine knows of other nodes. */
export class Mirror {
  private readonly listed = new Set<ServiceEntry>();

  constructor(
    private readonly registry: Registry,
    private readonly known: EngineRegistry,
  ) {
    registry.nodes.localNode.source = known.localNode;
    known.watch(() => this.follow());
  }

  /** Takes in whatever has changed. */
  follow(): void {
    const { registry, known, listed } = this;
    const present = new Set<ServiceEntry>();
    for (const source of known.nodes.values()) {
      if (source.local) continue;
      this.update(source);
      if (source.available) for (const entry of known.servicesOf(source)) present.add(entry);
    }
    for (const entry of listed) {
      if (present.has(entry)) continue;
      listed.delete(entry);
      registry.unregisterService(entry.info.fullName, entry.node.id);
    }
    for (const entry of present) {
      if (listed.size === listed.add(entry).size) continue;
      const service = entry.info as Fields as ServiceSpecification;
      registry.add(registry.nodes.get(entry.node.id)!, service);
    }
    const { nodes } = registry.nodes;
    for (const id of nodes.keys()) if (!known.nodes.has(id)) nodes.delete(id);
  }

  private update(source: EngineNode): void {
    const { nodes } = this.registry.nodes;
    const { id, info, available } = source;
    const node = nodes.get(id) ?? new Node(id);
    const now = Math.round(process.uptime());
    const services = this.known.servicesOf(source).map((entry) => entry.info);
    nodes.set(id, Object.assign(node, info, { source, available, services }));
    node.rawInfo = { ...info, sender: id, config: node.config, services };
    node.offlineSince = available ? null : (node.offlineSince ?? now);
    if (available) node.lastHeartbeatTime = now;
  }
}
