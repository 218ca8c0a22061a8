import { MAX_NODES } from "../registry/registry";
import type { Connection } from "./connection";
import { FlushScheduler } from "./flush-scheduler";
import { Outbox } from "./outbox";
import { Peer, type PeerListener } from "./peer";
import type { Sign } from "./peer-state";

/** Who hears what happens to the peers. */
export interface PeerEvents {
  readonly changed: PeerListener;
  /** The message with this number could not be given to the transporter. */
  unsent(peer: Peer, message: number, error: Error): void;
  forgotten(peer: Peer): void;
}

/** Every node that this one has heard from or sent to. It is its own peer too, for what it sends itself. */
export class Peers {
  private readonly byNodeID = new Map<string, Peer>();
  private readonly byIndex = new Map<number, Peer>();
  private readonly scheduler = new FlushScheduler();
  private lastIndex = 0;

  constructor(
    private readonly connection: Connection,
    private readonly events: PeerEvents,
  ) {}

  /** Whether there is no room for another. */
  get isFull(): boolean {
    return this.byNodeID.size >= MAX_NODES;
  }

  find(nodeID: string): Peer | undefined {
    return this.byNodeID.get(nodeID);
  }

  /** The peer that a receipt's index stands for. */
  at(index: number): Peer | undefined {
    return this.byIndex.get(index);
  }

  /** The peer of this ID, which is made on first use. `nodeID` must be a checked name. */
  get(nodeID: string): Peer {
    return this.byNodeID.get(nodeID) ?? this.add(nodeID);
  }

  all(): Iterable<Peer> {
    return this.byNodeID.values();
  }

  /** Whether `peer` stands for this very node. */
  isSelf(peer: Peer): boolean {
    return peer.nodeID === this.connection.nodeID;
  }

  /** Gives every peer a sign that concerns them all. */
  observeAll(sign: Sign): void {
    for (const peer of this.byNodeID.values()) peer.observe(sign);
  }

  forget(peer: Peer): void {
    this.byNodeID.delete(peer.nodeID);
    this.byIndex.delete(peer.index);
    this.events.forgotten(peer);
  }

  /** Sends every open frame; call it before a broadcast that must not overtake them. */
  flush(): void {
    this.scheduler.flush();
  }

  private add(nodeID: string): Peer {
    const index = ++this.lastIndex;
    const unsent = (message: number, error: Error): void =>
      this.events.unsent(peer, message, error);
    const outbox = new Outbox({ nodeID, index, unsent }, this.connection, this.scheduler);
    const peer = new Peer(nodeID, index, outbox, this.events.changed);
    outbox.useFrames(this.isSelf(peer));
    this.byNodeID.set(nodeID, peer);
    this.byIndex.set(index, peer);
    return peer;
  }
}
