import type { Versions } from "../../wire/link-header";
import type { Packets } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Evictions } from "../evictions";
import type { Peer } from "../peer";
import type { Announcer } from "./announcer";

/** Milliseconds between two questions to one peer, and between two unasked answers. */
const INTERVAL = 500;

/**
 * What goes to all nodes is not acknowledged. Each frame and heartbeat says how far its sender has
 * got with it, and this class makes up for whatever that shows to be missing.
 */
export class CatchUp {
  constructor(
    private readonly connection: Connection,
    private readonly announcer: Announcer,
    private readonly evictions: Evictions,
  ) {}

  /** Takes the versions of the peer's present run. */
  compare({ info, evictions }: Versions, peer: Peer): void {
    if (evictions > peer.evictions) this.evictions.missed(evictions, peer);
    const { node } = peer;
    const isKnown =
      node?.available === true && node.info.seq >= info && node.info.instanceID === peer.instanceID;
    if (!isKnown && info > 0) this.ask(peer);
  }

  /** Takes a heartbeat of a peer that is listed. It may be from a run that this node has not met. */
  onHeartbeat({ versions }: Packets["HEARTBEAT"], peer: Peer): void {
    if (versions && versions.instanceID === peer.instanceID) this.compare(versions, peer);
    else if (versions || peer.link !== undefined || peer.readsCatalogs) this.ask(peer);
  }

  /** Asks a peer to describe itself. */
  ask(peer: Peer): void {
    const now = performance.now();
    if (now - peer.askedAt < INTERVAL) return;
    peer.askedAt = now;
    this.connection.discover(peer.nodeID);
  }

  /** Describes this node to a peer that takes it for an earlier run. */
  tell(peer: Peer): void {
    const now = performance.now();
    if (now - peer.toldAt < INTERVAL || !this.announcer.hasBegun) return;
    peer.toldAt = now;
    this.announcer.send(peer);
  }
}
