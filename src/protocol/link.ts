import { BrokerDisconnectedError } from "../core/errors";
import { sizeOf, tooLarge } from "./codec";
import { type DirectType, FrameWriter, PACKET_OVERHEAD } from "./frames";
import type { Packets } from "./packets";
import type { Wire } from "./wire";

/** Bytes past which a frame leaves at once, so that its receiver works while the next one fills. */
const FULL_FRAME = 64 * 1024;

/** What a link needs from its owner. */
export interface LinkOwner {
  /** Asks for `flush` within this turn of the event loop. */
  scheduleFlush(link: Link): void;
  /** The frame with this ticket could not be given to the transporter. */
  frameFailed(link: Link, ticket: number, error: Error): void;
}

/**
 * The way to one node. For an Isomer peer, the packets of one tick share a frame; any other peer
 * gets each packet in a message of its own. Either way they arrive in order.
 */
export class Link {
  /** Whether the peer understands frames, and with them cancellation, credit and checks. */
  framed = false;
  /** Whether anything came from the peer since the last sweep. */
  heard = false;
  /** Heartbeat checks since anything came from the peer. */
  silence = 0;
  /** The number of the message that is being filled. */
  ticket = 1;
  /** The `ticket` when the peer last announced itself. */
  announcedAt = 0;
  /** Whether the peer has connected anew and not yet announced itself. */
  isJoining = false;
  /** The length of the last packet sent, in characters or bytes as it was encoded. */
  lastLength = 0;
  private readonly writer: FrameWriter;
  private readonly topics: Partial<Record<DirectType | "FRAME", string>> = {};
  private size = 0;
  private handover: { promise: Promise<void>; settle(error?: Error): void } | undefined = undefined;

  /** `index` identifies the link in receipts. */
  constructor(
    readonly nodeID: string,
    readonly index: number,
    private readonly wire: Wire,
    private readonly owner: LinkOwner,
  ) {
    this.writer = new FrameWriter(wire.nodeID, wire.codec.text);
  }

  /**
   * Encodes a packet now, so that later changes to its values do not travel, and returns the ticket
   * of the message that carries it. Throws if it cannot be encoded, is too large or cannot leave.
   */
  send<T extends DirectType>(type: T, packet: Packets[T]): number {
    const { wire } = this;
    if (!wire.connected) throw new BrokerDisconnectedError();
    const data = this.framed ? wire.codec.encode(type, packet) : wire.seal(type, packet);
    this.lastLength = data.length;
    if (!this.framed) return this.publish(type, data);
    const size = sizeOf(data) + PACKET_OVERHEAD;
    const room = wire.transporter.maxPayload - this.writer.headSize;
    if (size > room) throw tooLarge(type, size + this.writer.headSize, wire.transporter.maxPayload);
    if (this.size + size > room || this.size >= FULL_FRAME) this.flush();
    if (this.size === 0) this.owner.scheduleFlush(this);
    this.size += size;
    this.writer.add(type, data);
    return this.ticket;
  }

  /** Sends a packet whose loss is noticed by other means. */
  trySend<T extends DirectType>(type: T, packet: Packets[T]): void {
    try {
      this.send(type, packet);
    } catch (error) {
      this.wire.logger.debug(`Could not send ${type} to '${this.nodeID}'.`, error);
    }
  }

  /** Sends raw bytes of a stream to a framed peer. */
  sendChunk(of: "REQ" | "RES", id: string, seq: number, bytes: Uint8Array): void {
    this.publish("FRAME", this.writer.chunk(of, id, seq, bytes));
  }

  /** Resolves once what was sent so far is with the transporter; undefined if it is already. */
  handedOver(): Promise<void> | undefined {
    if (this.size === 0) return undefined;
    if (this.handover === undefined) {
      let settle!: (error?: Error) => void;
      const promise = new Promise<void>((resolve, reject) => {
        settle = (error): void => (error === undefined ? resolve() : reject(error));
      });
      this.handover = { promise, settle };
    }
    return this.handover.promise;
  }

  /** Gives the open frame to the transporter. */
  flush(): void {
    if (this.size === 0) return;
    const { ticket, handover } = this;
    this.size = 0;
    this.handover = undefined;
    try {
      this.publish("FRAME", this.writer.take());
      handover?.settle();
    } catch (error) {
      handover?.settle(error as Error);
      this.owner.frameFailed(this, ticket, error as Error);
    }
  }

  private publish(kind: DirectType | "FRAME", data: Buffer | string): number {
    this.flush();
    const ticket = this.ticket++;
    const topic = (this.topics[kind] ??= this.wire.topic(kind, this.nodeID));
    this.wire.publish(topic, data, `${this.index}.${ticket}`);
    return ticket;
  }
}
