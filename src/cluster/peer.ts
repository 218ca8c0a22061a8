import type { Node } from "../registry/node";
import { readsCatalogs } from "../wire/catalog";
import { type Dialect, dialectOf } from "../wire/frames";
import type { Introduction } from "../wire/packets";
import { Link, type LinkEnd, type LinkOwner } from "./link/link";
import type { FlushScheduler } from "./flush-scheduler";
import { Outbox } from "./outbox";
import { type PeerState, type Sign, ticksLeft, transition, UP, type Verdict } from "./peer-state";

/** Links to earlier runs of a node that are remembered, so that their late frames are known as such. */
const MAX_RETIRED = 2;

/** What all the peers of a node share, and who hears what happens to them. */
export interface PeerHost extends LinkEnd {
  readonly scheduler: FlushScheduler;
  /** `reconnectGrace`, in ticks; at least 1. */
  readonly grace: number;
  /** Its state has changed, or there is a verdict on what it owes. */
  changed(peer: Peer, verdict: Verdict | undefined): void;
  /** The message with this number could not be given to the transporter. */
  unsent(peer: Peer, message: number, error: Error): void;
  /** It has something to do on the coming ticks. */
  wake(peer: Peer): void;
}

/** Another node, as this one deals with it: the way to it, and what is known of its health. */
export class Peer {
  /** Changed by `observe` alone. */
  state: PeerState = UP;
  readonly outbox: Outbox;
  /** Its entry in the registry, once it has described itself. */
  node: Node | undefined = undefined;
  /** Tells its present run from others, once it has said. */
  instanceID: string | undefined = undefined;
  /** The `site` of its transporter. */
  site: string | undefined = undefined;
  /**
   * If the packet that is being read came over the link: when it would have come had it waited in no
   * queue, on the `performance.now()` clock.
   */
  dueTime: number | undefined = undefined;
  /** Whether anything came from it since the failure detector's last tick. */
  wasHeard = false;
  /** Heartbeat checks since anything came from it. */
  silence = 0;
  /** How many of its EVICT packets this node has acted on. */
  evictions = 0;
  /** When it was last asked to describe itself, or told of this node, on the `performance.now()` clock. */
  askedAt = -Infinity;
  toldAt = -Infinity;
  /** Whether it reads CATALOG or needs INFO, once it has said. */
  readsCatalogs: boolean | undefined = undefined;
  /** The `seq` of the last INFO that it was sent; 0 if it has asked and got none. */
  toldSeq: number | undefined = undefined;
  /** Whether it is among the peers that get ticks. */
  isAwake = false;
  /** The number of the first message that was sent after it last described itself. */
  private announcedAt = 0;
  private retired: readonly Link[] = [];

  /** `index` is unique among this node's peers. Messages are numbered from `firstMessage`. */
  constructor(
    readonly nodeID: string,
    readonly index: number,
    firstMessage: number,
    private readonly host: PeerHost,
  ) {
    const unsent = (message: number, error: Error): void => host.unsent(this, message, error);
    this.outbox = new Outbox(
      { nodeID, index, unsent },
      firstMessage,
      host.connection,
      host.scheduler,
    );
  }

  /** Whether it reads frames, and with them cancellation, credit and checks. Isomer nodes do. */
  get readsFrames(): boolean {
    return this.outbox.writesFrames;
  }

  /** The link to its present run, if both nodes keep one. */
  get link(): Link | undefined {
    return this.outbox.link;
  }

  /** Takes note of a message from the peer. It is on the path of every packet. */
  heard(): void {
    this.wasHeard = true;
    this.silence = 0;
    this.dueTime = undefined;
    if (this.state.name === "suspect") this.observe({ name: "packet" });
  }

  /** Whether `instanceID` is that of a run which another has replaced. */
  hasRetired(instanceID: string): boolean {
    return this.retired.some((link) => link.instanceID === instanceID);
  }

  /** Takes note of what its hello or its INFO says. */
  introduce(said: Introduction): void {
    const instanceID = typeof said.instanceID === "string" ? said.instanceID : undefined;
    this.site = typeof said.site === "string" ? said.site : undefined;
    this.readsCatalogs = readsCatalogs(said);
    this.identify(instanceID, dialectOf(said, this.host.connection.keepsLinks));
  }

  /** Takes note of which run of the node this is, and how to speak to it. Moleculer's hello names none. */
  identify(instanceID: string | undefined, dialect: Dialect): void {
    const { outbox, link } = this;
    outbox.flush();
    const isOther = instanceID === undefined ? link !== undefined : instanceID !== this.instanceID;
    if (isOther) {
      if (this.instanceID !== undefined) this.observe({ name: "restart" });
      this.instanceID = instanceID;
      this.evictions = 0;
      if (link !== undefined) this.retired = [link, ...this.retired].slice(0, MAX_RETIRED);
    } else if (link !== undefined) return;
    outbox.speak(dialect !== "packets", dialect === "link" ? this.linkTo(instanceID!) : undefined);
  }

  /** Takes one piece of evidence, and tells the host what follows from it. */
  observe(sign: Sign): void {
    const { host, link, outbox } = this;
    if (sign.name === "info") this.announcedAt = outbox.nextMessage;
    // A report about a message from before its last INFO says nothing about the node that sent that.
    if (sign.name === "no-listener" && link === undefined && sign.message < this.announcedAt)
      return;
    const terms = { resumes: link !== undefined, grace: host.grace };
    const { state, verdict } = transition(this.state, sign, terms);
    if (state === this.state && verdict === undefined) return;
    this.state = state;
    outbox.outlastsOutage = link !== undefined && ticksLeft(state) > 0;
    if (state.name !== "up") this.wake();
    host.changed(this, verdict);
  }

  /** Sends something that it must answer, and that the server reports if nobody listens. */
  probe(): void {
    if (this.link !== undefined) this.link.probe();
    else this.outbox.trySend("PING", { id: "probe", time: Date.now() });
  }

  private wake(): void {
    if (!this.isAwake) this.host.wake(this);
  }

  /** A run that comes back, as one of two twins does, must not be given its old frames again. */
  private linkTo(instanceID: string): Link {
    const { outbox, host, nodeID, index } = this;
    const known = this.retired.find((link) => link.instanceID === instanceID);
    if (known !== undefined) {
      this.retired = this.retired.filter((link) => link !== known);
      known.sending.first = known.sending.next = outbox.nextMessage;
      return known;
    }
    const owner: LinkOwner = {
      nodeID,
      index,
      isFilling: () => outbox.isFilling,
      wake: () => this.wake(),
      scheduleFlush: () => host.scheduler.schedule(outbox),
      answered: () => this.observe({ name: "answered" }),
      skipped: () => this.observe({ name: "skipped" }),
      unsent: (seq, error) => host.unsent(this, seq, error),
    };
    return new Link(instanceID, outbox.nextMessage, host, owner);
  }
}
