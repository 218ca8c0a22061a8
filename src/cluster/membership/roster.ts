import type { ServiceInfo } from "../../core/descriptions";
import type { Logger } from "../../core/logger";
import type { Registry } from "../../registry/registry";
import { describeNode } from "../../registry/registry-view";
import { readNode } from "../../wire/info";
import type { Description, Packets } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";
import { isAvoided } from "../peer-state";

/**
 * Milliseconds between questions to a node that did not listen, and their number. Moleculer
 * reconnects to NATS without a word, and would stay out until its next heartbeat.
 */
const ASK_INTERVAL = 500;
const MAX_ASKS = 20;

const CAUSES = {
  "no-listener": "nobody listens under its ID",
  "no-heartbeat": "it sends no heartbeats",
  unreachable: "it acknowledges nothing that it is sent",
} as const;

/** Broadcasts one of the framework's events on this node. */
export type Notify = (event: string, payload: object) => void;

/** Keeps the registry in step with the peers, and tells this node's services who comes and goes. */
export class Roster {
  private readonly timers = new Set<NodeJS.Timeout>();

  constructor(
    private readonly connection: Connection,
    private readonly registry: Registry,
    private readonly logger: Logger,
    private readonly notify: Notify,
  ) {}

  stop(): void {
    for (const timer of this.timers) clearInterval(timer);
    this.timers.clear();
  }

  /** Records what another node says of itself. */
  onDescription(packet: Description, services: readonly ServiceInfo[], peer: Peer): void {
    const { registry } = this;
    const { nodeID: id, node: known } = peer;
    const info = readNode(packet);
    const restarted = known !== undefined && known.info.instanceID !== info.instanceID;
    if (known?.available && !restarted && info.seq < known.info.seq) return;
    const returned = known !== undefined && (restarted || !known.available);
    peer.introduce(packet);
    peer.observe({ name: "info" });
    const changed = registry.updateNode(id, info, services);
    peer.node = registry.nodes.get(id)!;
    const node = describeNode(peer.node);
    if (changed) this.notify("$services.changed", { localService: false });
    if (known === undefined || returned) {
      this.logger.info(`Node '${id}' ${returned ? "reconnected" : "connected"}.`);
      this.notify("$node.connected", { node, reconnected: returned });
    } else this.notify("$node.updated", { node });
  }

  /** Returns whether the node is listed as available. One that is not is asked to describe itself. */
  onHeartbeat({ cpu }: Packets["HEARTBEAT"], { nodeID, node }: Peer): boolean {
    if (node?.available) node.cpu = cpu ?? null;
    else this.connection.discover(nodeID);
    return node?.available === true;
  }

  /** Lets the balancing avoid a peer in trouble, and leave out one that is gone. */
  onChange(peer: Peer): void {
    const { node, state } = peer;
    if (node === undefined) return;
    const isHeld = state.name === "gone" && state.cause === "no-listener" && state.left > 0;
    this.registry.setHealth(node, isAvoided(state), isHeld && peer.link !== undefined);
    if (state.name !== "gone" || !node.available) return;
    const { cause } = state;
    this.registry.markUnavailable(node);
    if (cause === "left") this.logger.info(`Node '${node.id}' disconnected.`);
    else this.logger.warn(`Node '${node.id}' is gone: ${CAUSES[cause]}.`);
    this.notify("$node.disconnected", { node: describeNode(node), unexpected: cause !== "left" });
    this.notify("$services.changed", { localService: false });
    if (cause === "no-listener") this.keepAsking(peer);
  }

  onForgotten({ node }: Peer): void {
    if (node !== undefined) this.registry.removeNode(node);
  }

  private keepAsking({ nodeID }: Peer): void {
    let asks = 0;
    const timer = setInterval(() => {
      if (this.registry.nodes.get(nodeID)?.available === false && asks++ < MAX_ASKS) {
        return this.connection.discover(nodeID);
      }
      clearInterval(timer);
      this.timers.delete(timer);
    }, ASK_INTERVAL);
    this.timers.add(timer);
  }
}
