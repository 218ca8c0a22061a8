import type { Lifetime } from "../../core/lifetime";
import { readsCatalogs } from "../../wire/catalog";
import type { CatalogPacket, InfoPacket, Packets } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";
import type { Peers } from "../peers";
import type { Announcer } from "./announcer";
import type { CatalogReader } from "./catalog-reader";
import { Discovery } from "./discovery";
import { NodeIDClaim } from "./node-id-claim";

/** This node's own place in the cluster: it joins, comes back after an outage, and leaves. */
export class Membership {
  /** True from the end of `join` until `leave`, or until a twin wins this node's ID. */
  isJoined = false;
  readonly discovery: Discovery;
  readonly claim: NodeIDClaim;
  /** Wakes a `join` that waits for the connection to come back. */
  private resumeJoin: (() => void) | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly catalogs: CatalogReader,
    private readonly announcer: Announcer,
  ) {
    this.discovery = new Discovery(connection, catalogs);
    this.claim = new NodeIDClaim(connection, announcer, () => {
      // Not even a goodbye may follow, since peers would take it for the winner's.
      this.isJoined = connection.isOpen = false;
    });
  }

  /** Makes sure that this node's ID is free, then calls `subscribe`, and asks who else is there. */
  async join(subscribe: () => void, lifetime: Lifetime): Promise<void> {
    await this.despiteOutages(() => this.claim.verify(), lifetime);
    if (lifetime.reason !== undefined) throw lifetime.reason;
    subscribe();
    await this.despiteOutages(() => this.connection.transporter.flush(), lifetime);
    this.claim.throwIfLost();
    this.isJoined = true;
    this.discovery.ask("join");
  }

  /** Wakes a `join` that waits, so that it finds the connection back or its lifetime aborted. */
  wakeJoin(): void {
    this.resumeJoin?.();
  }

  /** Introduces this node again after an outage. */
  rejoin(): void {
    // Moleculer cannot ask about its calls, and would wait for ever for those that were lost.
    if ([...this.peers.all()].some((peer) => peer.node?.available && !peer.readsFrames)) {
      this.connection.announce("DISCONNECT", { reconnected: true });
    }
    this.discovery.ask("rejoin");
    this.announcer.changed();
  }

  /** Says goodbye. Nothing can be sent afterwards. */
  leave(): void {
    this.peers.flush();
    for (const { link } of this.peers.active()) link?.acknowledge(1);
    if (this.isJoined) this.connection.announce("DISCONNECT", {});
    this.isJoined = this.connection.isOpen = false;
    this.discovery.stop();
  }

  /** A DISCOVER to everyone. A node sends one only when it has just connected. */
  onHello(packet: Packets["DISCOVER"], peer: Peer): void {
    if (this.peers.isSelf(peer)) return this.claim.onOwnDiscover(packet, peer);
    // A Moleculer node may have taken over an Isomer node's ID, and calls before it sends INFO.
    peer.introduce(packet);
    peer.observe({ name: "hello" });
    if (peer.link?.sending.hasUnacknowledged) peer.probe();
    this.announcer.answer(peer);
  }

  /** A DISCOVER to this node alone. */
  onQuestion(packet: Packets["DISCOVER"], peer: Peer): void {
    peer.readsCatalogs = readsCatalogs(packet);
    this.announcer.answer(peer);
  }

  /** A connection to one node has opened, so each may have missed what the other told everyone. */
  onReached(nodeID: string): void {
    if (!this.isJoined) return;
    const peer = this.peers.find(nodeID);
    const isStranger = peer?.readsCatalogs === undefined;
    if (!isStranger && this.announcer.hasBegun) this.announcer.send(peer);
    // A stranger asks this node in turn, and so says which form it reads.
    if (isStranger || peer.node?.available === false) this.connection.discover(nodeID);
    peer?.link?.probe();
  }

  onInfo(packet: InfoPacket, peer: Peer): void {
    if (this.peers.isSelf(peer)) this.claim.onOwnInfo(packet);
    else this.catalogs.onInfo(packet, peer);
  }

  onCatalog(packet: CatalogPacket, peer: Peer): void {
    if (this.peers.isSelf(peer)) {
      if (packet.digests) this.claim.onOwnInfo(packet);
      return;
    }
    peer.readsCatalogs ??= true;
    if (packet.want) this.announcer.supply(packet.want, peer);
    this.catalogs.onCatalog(packet, peer);
  }

  onGoodbye({ reconnected }: Packets["DISCONNECT"], peer: Peer): void {
    if (reconnected === true || this.peers.isSelf(peer)) return;
    this.catalogs.forget(peer);
    peer.observe({ name: "goodbye" });
  }

  /** Repeats a step of joining that a lost connection has broken off. */
  private async despiteOutages(step: () => Promise<void>, lifetime: Lifetime): Promise<void> {
    for (;;) {
      try {
        return await step();
      } catch (error) {
        if (this.connection.isOpen || lifetime.reason !== undefined) throw error;
        await new Promise<void>((resolve) => (this.resumeJoin = resolve));
      }
    }
  }
}
