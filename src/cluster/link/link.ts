import { MoleculerRetryableError } from "../../core/errors";
import type { Encoded } from "../../wire/codec";
import { type DirectType, writeLinkFrame } from "../../wire/frames";
import { BUSY, GAP, type LinkHeader, PROBE } from "../../wire/link-header";
import type { Connection } from "../connection";
import { inMB, MAX_PEER_BACKLOG, MAX_TOTAL_BACKLOG } from "../limits";
import { PeerClock } from "./peer-clock";
import { ReceiveWindow } from "./receive-window";
import { type Outgoing, SendWindow, type SharedBacklog } from "./send-window";

/** Bytes after which an acknowledgement does not wait for the next tick. */
const ACK_EVERY = 64 * 1024;

/** Ticks without an acknowledgement after which one is asked for. */
const ACK_TICKS = 3;

/** Ticks for which events wait for a peer that stays busy. */
const MAX_HELD_TICKS = 300;

/** Milliseconds of seeming delay past which the two clocks are compared again. */
const DOUBTFUL_DELAY = 250;

/** Bytes up to which an answer or a control packet is taken even by a full link. */
const SMALL = 4096;

/** What all the links of a node share. */
export interface LinkEnd {
  readonly connection: Connection;
  readonly backlog: SharedBacklog;
  /** Bytes that may be on their way to one peer. */
  window(): number;
}

/** The peer that a link leads to, and who hears what happens on it. */
export interface LinkOwner {
  readonly nodeID: string;
  /** Stands for the peer in receipts. */
  readonly index: number;
  /** Whether packets are gathering for the frame whose number is next. */
  isFilling(): boolean;
  /** The link has something to do on the coming ticks. */
  wake(): void;
  /** Asks for `flush` within this turn of the event loop. */
  scheduleFlush(): void;
  /** The peer has shown that it hears this node again. */
  answered(): void;
  /** The peer has given up frames that never came. */
  skipped(): void;
  /** The frame with this number can never be sent. */
  unsent(seq: number, error: Error): void;
}

/**
 * A numbered, acknowledged channel to one run of an Isomer peer. It outlives connections: what the
 * peer has missed is sent again, and what this node has seen before is dropped.
 *
 * Nothing is sent again on a timer. A sender that waits for an acknowledgement probes; the probe
 * names the last frame sent, so the answer says exactly whether any are missing.
 */
export class Link {
  readonly sending: SendWindow;
  /** When the frame that is being read would have come with no queue, on the `performance.now()` clock. */
  dueTime = 0;
  /** Ticks for which frames have waited with no acknowledgement. */
  stalledTicks = 0;
  private readonly receiving = new ReceiveWindow();
  private readonly clock = new PeerClock();
  private readonly topic: string;
  private round = 1;
  /** The round that the peer must echo to prove that it hears this node; 0 if no proof is wanted. */
  private challenge = 0;
  private challengedAt = 0;
  private reportedGap = 0;
  private isPeerBusy = false;
  private heldTicks = 0;

  /** `first` is the number of the first frame. It must be past any that this peer was sent before. */
  constructor(
    readonly instanceID: string,
    first: number,
    private readonly end: LinkEnd,
    private readonly owner: LinkOwner,
  ) {
    this.sending = new SendWindow(first, end.backlog);
    this.topic = end.connection.topic("FRAME", owner.nodeID);
  }

  /** Whether only an answer from the peer lets it go on. */
  get needsAnswer(): boolean {
    return this.stalledTicks >= ACK_TICKS || this.challenge > 0 || this.sending.holdsEvents;
  }

  /** Whether it holds a call, an answer, an event or a chunk that the peer may not have. */
  get holdsWork(): boolean {
    const isWork = ({ type }: { type: DirectType }): boolean =>
      type === "REQ" || type === "RES" || type === "EVENT";
    return this.sending
      .contents()
      .some(({ content }) => Buffer.isBuffer(content) || content.some(isWork));
  }

  /** Throws if there is no room for a packet of this many bytes. */
  checkRoom(type: DirectType, size: number): void {
    const limit = type === "EVENT" ? MAX_PEER_BACKLOG / 2 : MAX_PEER_BACKLOG;
    const { bytes } = this.sending;
    const isFull = bytes > 0 && bytes + size > limit;
    if (!isFull && this.end.backlog.bytes + size <= MAX_TOTAL_BACKLOG) return;
    if (size <= SMALL && type !== "REQ" && type !== "EVENT") return;
    throw this.fullError(
      isFull
        ? `${inMB(limit)} wait for it already`
        : `${inMB(MAX_TOTAL_BACKLOG)} wait for it and other nodes`,
    );
  }

  /** Numbers a frame, and publishes it as soon as there is a connection and room in the window. */
  push(frame: Outgoing): void {
    this.sending.push(frame);
    this.owner.wake();
    this.pump();
  }

  /** Takes the header of a frame of `size` bytes (0: no body). Returns whether to read its body. */
  receive(header: LinkHeader, size: number): boolean {
    const { sending, receiving, owner } = this;
    if (sending.acknowledge(header.ack)) this.stalledTicks = 0;
    this.isPeerBusy = (header.flags & BUSY) !== 0;
    // Every frame after a lost one shows the gap, but a round is started only once.
    if ((header.flags & GAP) !== 0 && header.echo === this.round) {
      this.round++;
      sending.rewind();
    }
    const hasSkipped = receiving.skipTo(header.first);
    const arrival = receiving.take(header, size);
    if (this.challenge > 0 && header.echo >= this.challenge) {
      this.challenge = 0;
      this.clock.writtenAfter(header.time, this.challengedAt);
      owner.answered();
    }
    const now = performance.now();
    this.dueTime = this.clock.dueTime(header.time, now);
    this.pump();

    const isNewGap = arrival === "early" && this.reportedGap !== header.round;
    if (isNewGap) this.reportedGap = header.round;
    if (isNewGap || (header.flags & PROBE) !== 0) this.sendAck(0);
    if (now - this.dueTime > DOUBTFUL_DELAY && this.challenge === 0) this.demandAnswer();
    if (receiving.unacknowledged >= ACK_EVERY) owner.scheduleFlush();
    if (receiving.unacknowledged > 0) owner.wake();
    if (hasSkipped) owner.skipped();
    return arrival === "next";
  }

  /** Sends an acknowledgement if at least `least` bytes have had none. */
  acknowledge(least = ACK_EVERY): void {
    if (this.receiving.unacknowledged >= least) this.sendAck(0);
  }

  /** Asks the peer what it has. If nobody listens, the server says so. */
  probe(): void {
    this.pump();
    this.sendAck(PROBE);
  }

  /** From now on, probes until the peer shows that it has heard something sent after this call. */
  demandAnswer(): void {
    this.challenge = ++this.round;
    this.challengedAt = performance.now();
    this.owner.wake();
  }

  /** The server is certain that nobody got this frame, on one occasion that it was published. */
  bounced(seq: number): void {
    const frame = this.sending.find(seq);
    if (frame !== undefined) frame.bounced++;
  }

  /** Whether the peer cannot have got this frame: it was never published, or bounced each time. */
  isUndelivered(seq: number): boolean {
    const frame = this.sending.find(seq);
    return frame !== undefined && frame.bounced === frame.sent;
  }

  /** Keeps a request that nobody waits for any more from being sent, or sent again. */
  withdraw(seq: number, id: string): void {
    const frame = this.sending.find(seq);
    if (frame !== undefined) this.sending.remove(frame, (packet) => packet.id === id);
  }

  /** Gives up whatever the peer is not known to have. Returns the number of events among that. */
  discard(error: Error): number {
    const packets = this.sending.contents().flatMap((frame) => frame.packets);
    this.sending.discard(error);
    this.stalledTicks = this.challenge = 0;
    return packets.filter(({ type }) => type === "EVENT").length;
  }

  /** Returns whether there is still something to do on later ticks. */
  tick(): boolean {
    const { sending } = this;
    this.acknowledge(1);
    this.stalledTicks = sending.hasUnacknowledged ? this.stalledTicks + 1 : 0;
    if (!sending.holdsEvents) this.heldTicks = 0;
    else if (++this.heldTicks > MAX_HELD_TICKS) {
      sending.dropHeld(this.fullError("its event handlers have been behind for 30 s"));
    }
    return sending.hasUnacknowledged || this.needsAnswer;
  }

  private pump(): void {
    const { sending, end } = this;
    if (!sending.hasUnsent || !end.connection.isOpen) return;
    const window = end.window();
    const mayNumber = !this.owner.isFilling();
    if (!this.isPeerBusy) this.heldTicks = 0;
    for (let frame; (frame = sending.peek(window, this.isPeerBusy, mayNumber));) {
      try {
        this.publish(this.write(frame.seq, frame.time, 0, frame.content), frame.seq);
        sending.advance();
      } catch (error) {
        // Anything else passes, and the next probe tries again.
        if ((error as { type?: unknown }).type !== "PAYLOAD_TOO_LARGE") return;
        // The node has moved to a server with a lower limit. The number must still be used up.
        if (frame.content.length === 0) return;
        frame.content = [];
        frame.handover?.settle(error as Error);
        this.owner.unsent(frame.seq, error as Error);
      }
    }
  }

  private sendAck(flags: number): void {
    if (!this.end.connection.isOpen) return;
    const frame = this.write(this.sending.lastSent, Math.round(performance.now()), flags);
    try {
      this.publish(frame, flags === PROBE ? 0 : undefined);
    } catch {
      // Whoever waits for it asks again.
    }
  }

  private write(seq: number, time: number, flags: number, content?: Outgoing["content"]): Encoded {
    const { connection } = this.end;
    const { receiving } = this;
    const header: LinkHeader = {
      from: connection.instanceID,
      to: this.instanceID,
      seq,
      first: this.sending.first,
      ack: receiving.ack,
      time,
      round: this.round,
      echo: receiving.echo,
      flags: flags | (receiving.hasGap ? GAP : 0) | (connection.isBusy ? BUSY : 0),
      info: connection.versions.info,
      evictions: connection.versions.evictions,
    };
    return writeLinkFrame(connection.nodeID, header, content);
  }

  /** With `seq`, the server is asked to report it if nobody listens. */
  private publish(frame: Encoded, seq: number | undefined): void {
    const receipt = seq === undefined ? undefined : `${this.owner.index}.${seq}`;
    this.end.connection.publish(this.topic, frame, receipt);
    this.receiving.unacknowledged = 0;
  }

  private fullError(reason: string): Error {
    const { nodeID } = this.owner;
    const message = `The queue for node '${nodeID}' is full: ${reason}. Await each call and emit, or try again later.`;
    return new MoleculerRetryableError(message, 429, "QUEUE_FULL", { nodeID });
  }
}
