import type { ServiceEntry } from "../../registry/endpoint";
import type { Node as EngineNode } from "../../registry/node";
import type { Registry as EngineRegistry } from "../../registry/registry";
import type { Fields } from "../common/loose";
import type { ServiceSpecification } from "../common/schema";
import { Node } from "./node";
import type { Registry } from "./registry";

/** Offline nodes that stay listed, for the discoverer to drop, after the engine has forgotten them. */
const MAX_FORGOTTEN = 10_000;

/** Keeps the mode's registry in step with what the engine knows of other nodes. */
export class Mirror {
  private readonly listed = new Map<string, Set<ServiceEntry>>();

  constructor(
    private readonly registry: Registry,
    private readonly known: EngineRegistry,
  ) {
    registry.nodes.localNode.source = known.localNode;
    known.watch(({ id }) => this.follow(id));
    for (const id of known.nodes.keys()) this.follow(id);
  }

  /** Takes in whatever has changed on one node. */
  follow(nodeID: string): void {
    const { registry, known, listed } = this;
    const source = known.nodes.get(nodeID);
    if (source?.local) return;
    // An offline node that the discoverer has dropped stays dropped.
    if (source && (source.available || registry.nodes.has(nodeID))) this.update(source);
    const before = listed.get(nodeID) ?? new Set();
    const present = new Set(source?.available ? known.servicesOf(source) : []);
    listed.set(nodeID, present);
    for (const entry of before) {
      if (!present.has(entry)) registry.unregisterService(entry.info.fullName, nodeID);
    }
    for (const entry of present) {
      if (before.has(entry)) continue;
      registry.add(registry.nodes.get(nodeID)!, entry.info as Fields as ServiceSpecification);
    }
    if (source) return;
    listed.delete(nodeID);
    this.keepOffline(nodeID);
  }

  /** Leaves a node that the engine has forgotten for the discoverer to drop. */
  private keepOffline(nodeID: string): void {
    const { nodes } = this.registry.nodes;
    const node = nodes.get(nodeID);
    if (node === undefined) return;
    node.offlineSince ??= Math.round(process.uptime());
    Object.assign(node, { available: false, source: undefined });
    if (nodes.size - this.known.nodes.size > MAX_FORGOTTEN) nodes.delete(nodeID);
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
