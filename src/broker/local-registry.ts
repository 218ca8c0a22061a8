import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { NodeInfo } from "../core/descriptions";
import { CLIENT, ipAddresses } from "../core/node-facts";
import type { Values } from "../core/records";
import { Node } from "../registry/node";
import { Registry } from "../registry/registry";
import { createStrategy } from "../registry/strategies";
import type { ResolvedOptions } from "./options/options";
import { plainData } from "./plain-data";

/** What this node says about itself, under a new instance ID. */
export function describeLocalNode(metadata: Values): NodeInfo {
  return {
    instanceID: randomUUID(),
    seq: 1,
    hostname: hostname(),
    ipList: ipAddresses(),
    client: CLIENT,
    metadata: plainData(metadata) as Values,
  };
}

/** A registry that holds this node alone. Throws for a balancing strategy that does not exist. */
export function createRegistry(
  options: Pick<ResolvedOptions, "nodeID" | "metadata" | "registry">,
): Registry {
  const { strategy, strategyOptions } = options.registry;
  createStrategy(strategy, strategyOptions);
  const node = new Node(options.nodeID, true, describeLocalNode(options.metadata));
  return new Registry(node, () => createStrategy(strategy, strategyOptions));
}
