import { MAX_NODES } from "../registry/registry";
import type { Connection } from "./connection";
import { FlushScheduler } from "./flush-scheduler";
import { windowFor } from "./limits";
import { Peer, type PeerHost } from "./peer";
import { type Sign, ticksLeft } from "./peer-state";
import { TICK, type Ticker, type Waiter } from "./ticker";

/** Who hears what happens to the peers. */
export interface PeerEvents extends Pick<PeerHost, "changed" | "unsent"> {
  forgotten(peer: Peer): void;
}

/** Every node that this one has heard from or sent to. It is its own peer too, for what it sends itself. */
export class Peers implements Waiter {
  private readonly byNodeID = new Map<string, Peer>();
  private readonly byIndex = new Map<number, Peer>();
  /** Those that are not simply up, or whose link is not at rest. */
  private readonly awake = new Set<Peer>();
  private readonly host: PeerHost;
  private lastIndex = 0;
  /** Past the numbers of every forgotten peer, which may come back and remember them. */
  private firstMessage = 1;

  /** `grace` is `reconnectGrace`, in milliseconds. */
  constructor(
    private readonly connection: Connection,
    ticker: Ticker,
    grace: number,
    private readonly events: PeerEvents,
  ) {
    this.host = {
      ...events,
      connection,
      scheduler: new FlushScheduler(),
      backlog: { bytes: 0 },
      // The first tick may come at once.
      grace: Math.ceil(grace / TICK) + 1,
      window: () => windowFor(this.byNodeID.size),
      wake: (peer) => {
        peer.isAwake = true;
        this.awake.add(peer);
        ticker.wake();
      },
    };
    ticker.add(this);
  }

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

  /** The peers that may have something on its way. */
  active(): Iterable<Peer> {
    return this.awake;
  }

  /** Whether `peer` stands for this very node. */
  isSelf(peer: Peer): boolean {
    return peer.nodeID === this.connection.nodeID;
  }

  /** Gives every peer a sign that concerns them all. */
  observeAll(sign: Sign): void {
    for (const peer of this.byNodeID.values()) peer.observe(sign);
  }

  /** `reason` is for the log, if events for the peer are lost with it. */
  forget(peer: Peer, reason: string): void {
    peer.outbox.discard(reason);
    this.firstMessage = Math.max(this.firstMessage, peer.outbox.nextMessage);
    this.byNodeID.delete(peer.nodeID);
    this.byIndex.delete(peer.index);
    this.awake.delete(peer);
    // So that nothing wakes it again.
    peer.isAwake = true;
    this.events.forgotten(peer);
  }

  /** Sends every open frame; call it before a broadcast that must not overtake them. */
  flush(): void {
    this.host.scheduler.flush();
  }

  tick(_now: number, owing: Set<Peer>): boolean {
    for (const peer of this.awake) {
      peer.observe({ name: "tick" });
      const { state, link } = peer;
      const isLinkBusy = link?.tick() === true;
      const hasLeft = state.name === "gone" && state.cause === "left";
      if (state.name === "suspect" || (link?.needsAnswer && !hasLeft)) owing.add(peer);
      else if (!isLinkBusy && ticksLeft(state) === 0) peer.isAwake = !this.awake.delete(peer);
    }
    return this.awake.size > 0;
  }

  private add(nodeID: string): Peer {
    const peer = new Peer(nodeID, ++this.lastIndex, this.firstMessage, this.host);
    peer.outbox.speak(this.isSelf(peer), undefined);
    this.byNodeID.set(nodeID, peer);
    this.byIndex.set(peer.index, peer);
    return peer;
  }
}
