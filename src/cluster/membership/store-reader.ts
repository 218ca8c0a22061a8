import type { Beat, Discoverer } from "../../core/discoverer";
import { isRecord, type Values } from "../../core/records";
import type { LocalNode } from "../../core/transporter";
import { findWrongField, isTooDeep } from "../../wire/packet-checks";
import type { InfoPacket } from "../../wire/packets";
import type { Connection } from "../connection";
import type { PacketHandlers } from "../inbox";
import type { Peer } from "../peer";
import type { Peers } from "../peers";
import type { Pings } from "../pings";
import type { CatalogReader } from "./catalog-reader";

/** Milliseconds for a node that the store lists to answer through the transporter. */
const PING_TIMEOUT = 5000;

/** Objects that a description may hold. */
const MAX_OBJECTS = 2 ** 24;

const runOf = (peer: Peer, { instance }: Beat): boolean =>
  peer.instanceID?.startsWith(instance) === true;

/**
 * Turns what a discoverer's store holds into the packets that it stands for. A beat counts only when
 * it has been written again, and a node is listed only once it has answered: keys outlive their node.
 */
export class StoreReader {
  /** The stamps of the last reading, by run and `seq`. */
  private stamps = new Map<string, number>();

  constructor(
    private readonly connection: Connection,
    private readonly discoverer: Discoverer,
    private readonly peers: Peers,
    private readonly pings: Pings,
    private readonly handlers: Pick<PacketHandlers, "INFO" | "HEARTBEAT">,
    private readonly catalogs: Pick<CatalogReader, "awaits">,
  ) {}

  /** Resolves once the store is read, with the wait for the answers of the nodes that are new. */
  async read(self: LocalNode): Promise<{ answered: Promise<unknown> }> {
    const { peers, stamps: before } = this;
    const beats = await this.discoverer.beats(self);
    const stamps = new Map<string, number>();
    const present = new Set<Peer>();
    const listings: Promise<void>[] = [];
    for (const beat of beats) {
      if (!this.connection.isOpen) break;
      const { nodeID, stamp } = beat;
      if (nodeID === self.nodeID || (peers.isFull && !peers.find(nodeID))) continue;
      const key = `${nodeID} ${beat.instance} ${beat.seq}`;
      const last = before.get(key);
      const isFresh = last === undefined || Math.abs(stamp - last) >= 1;
      stamps.set(key, isFresh ? stamp : last);
      const peer = peers.get(nodeID);
      if (runOf(peer, beat)) present.add(peer);
      if (!isFresh || !this.needsInfo(peer, beat, last === undefined)) continue;
      if (this.catalogs.awaits(peer)) continue;
      const stored = await this.discoverer.info(self, nodeID);
      // The store may have refused it as too large.
      if (stored === undefined) this.connection.discover(nodeID);
      const info = this.check("INFO", stored, nodeID);
      if (String(info?.instanceID).startsWith(beat.instance)) {
        listings.push(this.list(peer, beat, info as InfoPacket));
      }
    }
    this.stamps = stamps;
    this.probe((peer) => !present.has(peer));
    return { answered: Promise.all(listings) };
  }

  /** Asks listed nodes directly, when the store cannot vouch for them. Any answer counts as a heartbeat. */
  probe(isDoubtful: (peer: Peer) => boolean = () => true): void {
    for (const peer of this.peers.all()) {
      if (peer.node?.available && isDoubtful(peer)) peer.probe();
    }
  }

  reset(): void {
    this.stamps.clear();
  }

  private needsInfo(peer: Peer, beat: Beat, isFirstSight: boolean): boolean {
    const { node } = peer;
    if (!node?.available) return true;
    // An Isomer node has told of itself through the transporter, so the key may be an earlier run's.
    if (!runOf(peer, beat)) return !(isFirstSight && peer.readsFrames);
    const packet = this.check("HEARTBEAT", beat.packet, beat.nodeID);
    if (packet === undefined) return false;
    peer.heard();
    this.handlers.HEARTBEAT(packet, peer, 0);
    return beat.seq > node.info.seq;
  }

  private async list(peer: Peer, beat: Beat, info: InfoPacket): Promise<void> {
    const isListed = peer.node?.available === true && runOf(peer, beat);
    // A link leads to one run, so a ping on it would never reach the next.
    const isReplaced = peer.link !== undefined && !runOf(peer, beat);
    if (!isListed && !isReplaced) {
      const { instanceID } = peer;
      if ((await this.pings.ping(peer, PING_TIMEOUT)) === null) return;
      if (peer.instanceID !== instanceID && !runOf(peer, beat)) return;
    }
    // It may have said as much through the transporter meanwhile.
    if (peer.node?.available && runOf(peer, beat) && (info.seq ?? 1) <= peer.node.info.seq) return;
    if (!this.connection.isOpen) return;
    this.handlers.INFO(info, peer, 0);
    if (isReplaced) peer.probe();
  }

  private check(type: "INFO" | "HEARTBEAT", packet: unknown, nodeID: string): Values | undefined {
    if (packet === undefined) return undefined;
    const { connection } = this;
    const isSound = isRecord(packet) && packet.ver === connection.version;
    if (isSound && !findWrongField(type, packet) && !isTooDeep(packet, MAX_OBJECTS)) return packet;
    connection.warn(
      "stored",
      `Ignored the ${type} of '${nodeID}' in ${this.discoverer.address}. Check that the nodes have the same 'protocol', and their discoverers the same 'serializer'.`,
    );
    return undefined;
  }
}
