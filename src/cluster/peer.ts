import type { Node } from "../registry/node";
import type { Outbox } from "./outbox";
import { type PeerState, type Sign, transition, UP, type Verdict } from "./peer-state";

/** Hears each change of a peer's state, and each verdict on what it owes. */
export type PeerListener = (peer: Peer, verdict: Verdict | undefined) => void;

/** Another node, as this one deals with it: the way to it, and what is known of its health. */
export class Peer {
  /** Changed by `observe` alone. */
  state: PeerState = UP;
  /** Its entry in the registry, once it has described itself. */
  node: Node | undefined = undefined;
  /** Whether anything came from it since the failure detector's last tick. */
  wasHeard = false;
  /** Heartbeat checks since anything came from it. */
  silence = 0;
  /** The number of the first message that was sent after it last described itself. */
  private announcedAt = 0;

  /** `index` is unique among this node's peers, and never used again. */
  constructor(
    readonly nodeID: string,
    readonly index: number,
    readonly outbox: Outbox,
    private readonly listener: PeerListener,
  ) {}

  /** Whether it reads frames, and with them cancellation, credit and checks. Isomer nodes do. */
  get readsFrames(): boolean {
    return this.outbox.writesFrames;
  }

  /** Takes note of a message from the peer. It is on the path of every packet. */
  heard(): void {
    this.wasHeard = true;
    this.silence = 0;
    if (this.state.name === "suspect") this.observe({ name: "packet" });
  }

  /** Takes one piece of evidence, and tells the listener what follows from it. */
  observe(sign: Sign): void {
    // A report about a message from before its last INFO says nothing about the node that sent that.
    if (sign.name === "no-listener" && sign.message < this.announcedAt) return;
    if (sign.name === "info") this.announcedAt = this.outbox.nextMessage;
    const { state, verdict } = transition(this.state, sign);
    if (state === this.state && verdict === undefined) return;
    this.state = state;
    this.listener(this, verdict);
  }
}
