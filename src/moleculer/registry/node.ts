import type { Node as EngineNode } from "../../registry/node";
import { lacks } from "../common/absent";
import type { Fields, Loose } from "../common/loose";

/** This node or another, as `$node.list` and the `$node.*` events show it. Times are in seconds of uptime. */
export class Node {
  instanceID: string | null = null;
  available = true;
  local = false;
  lastHeartbeatTime = Math.round(process.uptime());
  config: Fields = {};
  client: Fields = {};
  metadata: Fields = {};
  ipList: string[] | null = null;
  port: number | null = null;
  hostname: string | null = null;
  udpAddress: string | null = null;
  rawInfo: Fields | null = null;
  services: Loose[] = [];
  /** Percent, from its last heartbeat. */
  declare cpu: number | null;
  cpuSeq: number | null = null;
  seq = 0;
  offlineSince: number | null = null;
  /** @internal What the engine knows of it. */
  declare source: EngineNode | undefined;

  constructor(readonly id: string) {
    Object.defineProperties(this, {
      source: { writable: true },
      cpu: { enumerable: true, get: () => this.source?.cpu ?? null },
    });
  }
}

lacks(Node, "node", {
  methods: "update updateLocalInfo heartbeat disconnected",
  instead: "Use 'registry.processNodeInfo' or 'registry.nodes.disconnected'.",
});
