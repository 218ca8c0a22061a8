import type { Connection } from "../connection";
import type { Peer } from "../peer";
import type { Peers } from "../peers";

/** Turns what the transporter reports of its servers into signs for the peers. */
export class Road {
  /** Until when, on the `performance.now()` clock, a node that does not listen may be cut off. */
  private unsettledUntil = -Infinity;

  /** `grace` is `reconnectGrace`, in milliseconds. */
  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly grace: number,
  ) {}

  disconnected(): void {
    this.connection.isOpen = false;
    this.peers.observeAll({ name: "disconnected" });
  }

  /** The other nodes may take longer to come back, so the servers count as unsettled. */
  reconnected(): void {
    this.connection.isOpen = true;
    this.unsettledUntil = performance.now() + this.grace;
    this.peers.observeAll({ name: "reconnected" });
  }

  unsettled(): void {
    this.unsettledUntil = performance.now() + this.grace;
    this.peers.observeAll({ name: "unsettled" });
  }

  /** The connection to one node broke. A probe finds out whether that node still listens. */
  lost(nodeID: string): void {
    const peer = this.peers.find(nodeID);
    if (peer !== undefined && peer.state.name !== "gone") peer.probe();
  }

  /** Whether the server's word that this peer does not listen means that it is not there. */
  isSettledFor(peer: Peer): boolean {
    return (
      performance.now() >= this.unsettledUntil && peer.site === this.connection.transporter.site
    );
  }

  /** Finds out from each link that has something on its way what has arrived. */
  resume(): void {
    for (const { link } of this.peers.active()) link?.probe();
  }
}
