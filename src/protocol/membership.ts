import type { Logger } from "../core/logger";
import type { Node } from "../registry/node";
import type { Registry } from "../registry/registry";
import { describeNode } from "../registry/registry-view";
import { CpuMeter } from "./cpu-meter";
import { readInfo } from "./info";
import type { Link } from "./link";
import type { Links } from "./links";
import type { InfoPacket, Packets } from "./packets";
import type { Wire } from "./wire";

/** Checks for silence within one heartbeat timeout. Counting checks, not time, forgives this node's own stalls. */
const CHECKS = 10;

/** Milliseconds for which a node that is gone stays listed. */
const REMEMBER_FOR = 10 * 60_000;

/**
 * Milliseconds between questions to a node that did not listen, and their number. Moleculer
 * reconnects to NATS without a word, and would stay out until its next heartbeat.
 */
const LOOK_INTERVAL = 500;
const LOOKS = 20;

/** What membership tells the rest of the node. */
export interface MembershipEvents {
  /** Broadcasts one of the framework's events on this node. */
  notify(event: string, payload: object): void;
  /** Whatever awaited this node is in vain. */
  lost(link: Link, reason: string): void;
  /** Another run of the node has taken its place. */
  restarted(link: Link): void;
  /** The node said goodbye. */
  left(link: Link): void;
}

/** Heartbeat settings, in seconds. */
export interface HeartbeatOptions {
  readonly heartbeatInterval: number;
  readonly heartbeatTimeout: number;
}

/** Keeps the registry in step with who is in the cluster. */
export class Membership {
  private readonly timers = new Set<NodeJS.Timeout>();

  constructor(
    private readonly wire: Wire,
    private readonly links: Links,
    private readonly registry: Registry,
    private readonly logger: Logger,
    private readonly events: MembershipEvents,
  ) {}

  start({ heartbeatInterval, heartbeatTimeout }: HeartbeatOptions): void {
    const beating = heartbeatInterval > 0;
    if (beating) {
      const meter = new CpuMeter();
      const beat = (): void => {
        const cpu = (this.registry.localNode.cpu = meter.read());
        this.wire.announce("HEARTBEAT", { cpu });
      };
      this.timers.add(setInterval(beat, heartbeatInterval * 1000));
    }
    const timed = beating && heartbeatTimeout > 0;
    const period = ((timed ? heartbeatTimeout : 30) * 1000) / CHECKS;
    this.timers.add(setInterval(() => this.check(timed), period).unref());
  }

  /** Removes the timers and forgets every peer. */
  stop(): void {
    for (const timer of this.timers) clearTimeout(timer);
    this.timers.clear();
    for (const link of this.links.all()) this.forget(link);
  }

  /** `link` leads to another node. */
  onInfo(packet: InfoPacket, link: Link): void {
    const { registry, wire } = this;
    const id = link.nodeID;
    const {
      node: info,
      services,
      framed,
    } = readInfo(packet, (name) =>
      wire.complain("name", `Ignored ${name} in the INFO of '${id}': it is no valid name.`),
    );
    const known = registry.nodes.get(id);
    const restarted = known !== undefined && known.info.instanceID !== info.instanceID;
    if (known?.available && !restarted && info.seq < known.info.seq) return;
    const returned = known !== undefined && (restarted || !known.available);
    if (restarted) this.events.restarted(link);
    link.isJoining = false;
    link.flush();
    link.framed = framed;
    link.announcedAt = link.ticket;
    const changed = registry.updateNode(id, info, services);
    const node = describeNode(registry.nodes.get(id)!);
    if (changed) this.events.notify("$services.changed", { localService: false });
    if (known === undefined || returned) {
      this.logger.info(`Node '${id}' ${returned ? "reconnected" : "connected"}.`);
      this.events.notify("$node.connected", { node, reconnected: returned });
    } else this.events.notify("$node.updated", { node });
  }

  onHeartbeat({ cpu }: Packets["HEARTBEAT"], { nodeID }: Link): void {
    const node = this.registry.nodes.get(nodeID);
    if (!node?.available) this.wire.announce("DISCOVER", {}, nodeID);
    else if (!node.local) node.cpu = cpu ?? null;
  }

  onDisconnect(link: Link): void {
    if (link.nodeID === this.wire.nodeID) return;
    this.takeOut(link, undefined);
    this.events.left(link);
  }

  /** The server says that nobody listened to the message with this ticket. */
  onUndelivered(link: Link, ticket: number): void {
    if (ticket < link.announcedAt || !this.takeOut(link, "nobody listens under its ID")) return;
    let looks = 0;
    const timer = setInterval(() => {
      if (this.peer(link)?.available === false && looks++ < LOOKS) {
        return this.wire.announce("DISCOVER", {}, link.nodeID);
      }
      clearInterval(timer);
      this.timers.delete(timer);
    }, LOOK_INTERVAL);
    this.timers.add(timer);
  }

  private peer({ nodeID }: Link): Node | undefined {
    return nodeID === this.wire.nodeID ? undefined : this.registry.nodes.get(nodeID);
  }

  /** `cause` is given if the node did not say goodbye. Returns whether it was available until now. */
  private takeOut(link: Link, cause: string | undefined): boolean {
    const node = this.peer(link);
    if (!node?.available) return false;
    this.registry.markUnavailable(node);
    if (cause === undefined) this.logger.info(`Node '${node.id}' disconnected.`);
    else this.logger.warn(`Node '${node.id}' is gone: ${cause}.`);
    this.events.notify("$node.disconnected", {
      node: describeNode(node),
      unexpected: cause !== undefined,
    });
    this.events.notify("$services.changed", { localService: false });
    return true;
  }

  private check(timed: boolean): void {
    if (!this.wire.connected) return;
    for (const link of this.links.all()) {
      if (link.nodeID === this.wire.nodeID || ++link.silence <= CHECKS) continue;
      const node = this.peer(link);
      if (node?.available && !timed) continue;
      this.takeOut(link, "it sends no heartbeats");
      if (link.silence === CHECKS + 1) this.events.lost(link, "the node sends no heartbeats");
      if (Date.now() - (node?.offlineSince ?? 0) > REMEMBER_FOR) this.forget(link);
    }
  }

  private forget(link: Link): void {
    const node = this.peer(link);
    if (node !== undefined) this.registry.removeNode(node);
    this.links.remove(link);
  }
}
