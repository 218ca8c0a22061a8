import type { ServiceInfo } from "../../core/descriptions";
import { messageOf } from "../../core/errors";
import type { Registry } from "../../registry/registry";
import type { Encoded } from "../../wire/codec";
import type { InfoPacket } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";
import type { Peers } from "../peers";
import type { CatalogSender } from "./catalog-sender";
import { InfoSender } from "./info-sender";
import type { QueueSubscriptions } from "./queue-subscriptions";

/** Peers that need INFO and are sent one each. For more, one INFO goes to everyone. */
const MAX_SINGLE_INFOS = 8;

const hasLeft = ({ state }: Peer): boolean => state.name === "gone" && state.cause === "left";

/**
 * Tells other nodes which services this one offers, in CATALOG to those that read it and in INFO to
 * the rest. The changes of one turn share an announcement.
 */
export class Announcer {
  /** False until the first announcement of a run is due. */
  hasBegun = false;
  /** Local services that still run but take no new work from other nodes. */
  private readonly withdrawn = new WeakSet<ServiceInfo>();
  /** The services in the last announcement to everyone. */
  private announced: ReadonlySet<ServiceInfo> = new Set();
  private readonly infos: InfoSender;
  private silent = false;
  private scheduled: NodeJS.Immediate | undefined = undefined;
  private leaving: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly registry: Registry,
    private readonly catalogs: CatalogSender,
    private readonly queues: QueueSubscriptions | undefined,
  ) {
    this.infos = new InfoSender(connection);
  }

  /** Notes that the local services have changed. */
  changed(): void {
    const { localNode } = this.registry;
    this.hasBegun = true;
    localNode.info = { ...localNode.info, seq: localNode.info.seq + 1 };
    this.scheduled ??= setImmediate(() => {
      this.clear();
      this.followQueues();
      this.attempt(() => this.broadcast());
    });
  }

  /** Stops offering one service, or all until the next `reset`. Resolves once the queue groups are left. */
  async withdraw(service?: ServiceInfo): Promise<void> {
    if (service === undefined) this.silent = true;
    else this.withdrawn.add(service);
    this.changed();
    this.flush();
    await this.leaving;
  }

  /** Sends a scheduled announcement now. Throws if it is too large to be sent. */
  flush(): void {
    if (this.scheduled === undefined) return;
    this.clear();
    if (this.connection.isOpen) this.followQueues();
    this.broadcast();
  }

  /** Describes this node to one peer. */
  send(peer: Peer): void {
    const { info } = this.registry.localNode;
    this.peers.flush();
    if (!this.connection.isOpen) return;
    if (peer.readsCatalogs !== true) return this.infos.send(info, this.offered(), peer);
    this.attempt(() => this.catalogs.send(info, this.offered(), peer.nodeID));
  }

  /** A peer has asked who is there. A node that is still joining is about to tell everyone. */
  answer(peer: Peer): void {
    peer.toldSeq ??= 0;
    if (this.hasBegun) this.send(peer);
  }

  /** A peer has described itself. If it needs INFO, it may have been unknown at the last announcement. */
  met(peer: Peer): void {
    if (peer.readsCatalogs || this.infos.hasTold(peer, this.connection.versions.info)) return;
    this.send(peer);
  }

  /** Sends a peer the services of these digests. If one is out of date, it gets the present digests. */
  supply(digests: readonly string[], peer: Peer): void {
    this.attempt(() => {
      const { catalogs } = this;
      const offered = this.offered();
      if (catalogs.supply(digests, offered, peer.nodeID) || !this.hasBegun) return;
      catalogs.send(this.registry.localNode.info, offered, peer.nodeID);
    });
  }

  /** Returns to the state before the first announcement. */
  reset(): void {
    this.clear();
    this.silent = this.hasBegun = false;
    this.announced = new Set();
    this.infos.reset();
    this.queues?.reset();
  }

  /** How this node describes itself now, in full. */
  packet(): InfoPacket {
    return this.infos.packet(this.registry.localNode.info, this.offered());
  }

  /** The same, encoded for whoever may need it. Undefined if it is too large. */
  encodeInfo(): Encoded | undefined {
    return this.infos.encodeWhole(this.registry.localNode.info, this.offered());
  }

  private broadcast(): void {
    const { connection, infos } = this;
    const { info } = this.registry.localNode;
    this.peers.flush();
    connection.versions.info = info.seq;
    if (!connection.isOpen) return;
    const services = this.offered();
    const peers = [...this.peers.all()].filter(
      (peer) => !this.peers.isSelf(peer) && !hasLeft(peer),
    );
    const older = peers.filter((peer) => peer.readsCatalogs === false);
    const prefersInfo =
      older.length > MAX_SINGLE_INFOS || !peers.some((peer) => peer.readsCatalogs);
    if (!prefersInfo || !infos.broadcast(info, services, older)) {
      this.catalogs.broadcast(info, services, this.announced);
      for (const peer of older) infos.send(info, services, peer);
    }
    this.announced = new Set(services);
  }

  private attempt(send: () => void): void {
    try {
      send();
    } catch (error) {
      this.connection.warn("INFO", `Could not announce this node: ${messageOf(error)}`);
    }
  }

  private clear(): void {
    clearImmediate(this.scheduled);
    this.scheduled = undefined;
  }

  private followQueues(): void {
    if (this.queues !== undefined) this.leaving = this.queues.follow(this.offered());
  }

  private offered(): ServiceInfo[] {
    if (this.silent) return [];
    const entries = this.registry.servicesOf(this.registry.localNode);
    return entries.map(({ info }) => info).filter((info) => !this.withdrawn.has(info));
  }
}
