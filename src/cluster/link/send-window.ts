import { sizeOf } from "../../wire/codec";
import { type FramedPacket, PACKET_OVERHEAD } from "../../wire/frames";
import type { Handover } from "../handover";

/** A frame, from when it is filled until the peer acknowledges it. */
export class Outgoing {
  /** Given when it joins the window. */
  seq = 0;
  /** How often it was published, and how often the server said that nobody got it. */
  sent = 0;
  bounced = 0;
  readonly time = Math.round(performance.now());

  /** `content` is packets, or the body of a stream's chunk. `size` is in bytes. */
  constructor(
    public content: readonly FramedPacket[] | Buffer,
    public size: number,
    public handover?: Handover,
  ) {}

  get packets(): readonly FramedPacket[] {
    return Buffer.isBuffer(this.content) ? [] : this.content;
  }
}

/** The bytes that all the links of a node hold. */
export interface SharedBacklog {
  bytes: number;
}

/** A frame counts for this many bytes beside its content, so that empty ones are bounded too. */
const FRAME_COST = 128;

const isEvent = ({ type }: FramedPacket): boolean => type === "EVENT";

/**
 * The sending half of a link. It numbers frames, keeps each until it is acknowledged, and lets no
 * more bytes be on their way than the window has room for. It does no I/O.
 */
export class SendWindow {
  /** Bytes of everything that it holds. */
  bytes = 0;
  /** The number of the oldest frame that is not acknowledged. */
  first: number;
  /** The frames from `first` on, starting at the index `head`. */
  private frames: (Outgoing | undefined)[] = [];
  private head = 0;
  /** The index of the next frame to publish. */
  private cursor = 0;
  private bytesInFlight = 0;
  /** Events that were taken out of their frames because the peer is busy, oldest first. */
  private readonly held = new Set<Outgoing>();

  /** `next` is the number of the next frame. */
  constructor(
    public next: number,
    private readonly shared: SharedBacklog,
  ) {
    this.first = next;
  }

  /** The number of the last frame that is on its way. */
  get lastSent(): number {
    return this.first + this.cursor - this.head - 1;
  }

  /** Whether there is something that has not been published, or must be again. */
  get hasUnsent(): boolean {
    return this.cursor < this.frames.length || this.held.size > 0;
  }

  get hasUnacknowledged(): boolean {
    return this.first < this.next;
  }

  get holdsEvents(): boolean {
    return this.held.size > 0;
  }

  /** Everything that the peer is not known to have. */
  contents(): Outgoing[] {
    return [...(this.frames.slice(this.head) as Outgoing[]), ...this.held];
  }

  push(frame: Outgoing): void {
    frame.seq = this.next++;
    this.frames.push(frame);
    this.count(frame.size + FRAME_COST);
  }

  /** The unacknowledged frame of this number. */
  find(seq: number): Outgoing | undefined {
    return seq < this.first ? undefined : this.frames[this.head + seq - this.first];
  }

  /**
   * The next frame to publish, if there is one and the window has room. One frame may always be on
   * its way, however large. Events wait while the peer `isBusy`, so that calls and answers pass
   * them: the handlers that keep it busy may need those to finish.
   */
  peek(window: number, isBusy: boolean, mayNumber: boolean): Outgoing | undefined {
    if (this.bytesInFlight >= window) return undefined;
    const frame = this.frames[this.cursor];
    if (frame === undefined) {
      return this.held.size === 0 || isBusy || !mayNumber ? undefined : this.release();
    }
    if (frame.sent === 0 && (isBusy || this.held.size > 0)) this.holdEvents(frame);
    return frame;
  }

  /** Notes that the frame from `peek` was published. */
  advance(): void {
    const frame = this.frames[this.cursor++]!;
    frame.sent++;
    this.bytesInFlight += frame.size + FRAME_COST;
    frame.handover?.settle();
  }

  /** Lets go of the frames up to `seq`. Returns whether there were any. */
  acknowledge(seq: number): boolean {
    const { first, frames } = this;
    // A frame that was never published cannot have arrived, whatever the peer says.
    while (this.first <= seq && frames[this.head]?.sent) {
      const cost = frames[this.head]!.size + FRAME_COST;
      if (this.head < this.cursor) this.bytesInFlight -= cost;
      else this.cursor++;
      frames[this.head++] = undefined;
      this.first++;
      this.count(-cost);
    }
    if (this.head >= 64 && this.head * 2 >= frames.length) {
      this.frames = frames.slice(this.head);
      this.cursor -= this.head;
      this.head = 0;
    }
    return this.first !== first;
  }

  /** Starts again from the oldest frame that is not acknowledged. */
  rewind(): void {
    this.cursor = this.head;
    this.bytesInFlight = 0;
  }

  /** Takes the packets that pass `test` out of a frame, which keeps its number. */
  remove(frame: Outgoing, test: (packet: FramedPacket) => boolean): Outgoing | undefined {
    const removed = frame.packets.filter(test);
    if (removed.length === 0) return undefined;
    const size = removed.reduce((sum, { data }) => sum + sizeOf(data) + PACKET_OVERHEAD, 0);
    frame.content = frame.packets.filter((packet) => !test(packet));
    frame.size -= size;
    this.count(-size);
    if (frame.seq <= this.lastSent) this.bytesInFlight -= size;
    return new Outgoing(removed, size);
  }

  /** Gives up the events that wait for a busy peer. */
  dropHeld(error: Error): void {
    for (const { handover, size } of this.held) {
      handover?.settle(error);
      this.count(-size);
    }
    this.held.clear();
  }

  /** Gives up everything. The numbers go on, so the peer can tell that it has missed some. */
  discard(error: Error): void {
    for (const { handover } of this.contents()) handover?.settle(error);
    this.held.clear();
    this.frames = [];
    this.head = this.cursor = this.bytesInFlight = 0;
    this.first = this.next;
    this.count(-this.bytes);
  }

  private holdEvents(frame: Outgoing): void {
    const events = this.remove(frame, isEvent);
    if (events === undefined) return;
    events.handover = frame.handover;
    frame.handover = undefined;
    this.held.add(events);
    this.count(events.size);
  }

  private release(): Outgoing {
    const events = this.held.values().next().value!;
    this.held.delete(events);
    this.count(-events.size);
    this.push(events);
    // Should publishing fail now, it must not be put behind the later events.
    events.sent = events.bounced = 1;
    return events;
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.shared.bytes += bytes;
  }
}
