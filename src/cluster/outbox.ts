import { BrokerDisconnectedError } from "../core/errors";
import { type Encoded, sizeOf, tooLarge } from "../wire/codec";
import {
  type DirectType,
  type FramedPacket,
  headSizeOf,
  PACKET_OVERHEAD,
  writeChunkFrame,
  writeFrame,
} from "../wire/frames";
import type { Packets } from "../wire/packets";
import type { Connection } from "./connection";
import type { FlushScheduler } from "./flush-scheduler";

/** Bytes past which a frame leaves at once, so that its receiver works while the next one fills. */
const FULL_FRAME = 64 * 1024;

/** Where an outbox sends to, and who hears if it cannot. */
export interface Destination {
  readonly nodeID: string;
  /** Stands for the peer in receipts. */
  readonly index: number;
  /** The frame with this number could not be given to the transporter. */
  unsent(message: number, error: Error): void;
}

/**
 * Everything that this node sends to one peer. For an Isomer peer, the packets of one tick share a
 * frame; any other peer gets each packet in a message of its own. Either way they arrive in order.
 */
export class Outbox {
  /** Changed through `useFrames`. */
  writesFrames = false;
  /** The number of the message that is being filled. */
  nextMessage = 1;
  /** The length of the last packet sent, in characters or bytes as it was encoded. */
  lastLength = 0;
  private readonly headSize: number;
  private readonly topics: Partial<Record<DirectType | "FRAME", string>> = {};
  private packets: FramedPacket[] = [];
  private size = 0;
  private handover: { promise: Promise<void>; settle(error?: Error): void } | undefined = undefined;

  constructor(
    private readonly to: Destination,
    private readonly connection: Connection,
    private readonly scheduler: FlushScheduler,
  ) {
    this.headSize = headSizeOf(connection.nodeID);
  }

  /** Says whether the packets from now on travel in frames. */
  useFrames(writesFrames: boolean): void {
    this.flush();
    this.writesFrames = writesFrames;
  }

  /**
   * Encodes a packet now, so that later changes to its values do not travel, and returns the number
   * of the message that carries it. Throws if it cannot be encoded, is too large or cannot leave.
   */
  send<T extends DirectType>(type: T, packet: Packets[T]): number {
    const { connection, writesFrames } = this;
    if (!connection.isOpen) throw new BrokerDisconnectedError();
    const data = writesFrames
      ? connection.codec.encode(type, packet)
      : connection.encode(type, packet);
    this.lastLength = data.length;
    if (!writesFrames) return this.publish(type, data);
    const size = sizeOf(data) + PACKET_OVERHEAD;
    const { maxPayload } = connection.transporter;
    const room = maxPayload - this.headSize;
    if (size > room) throw tooLarge(type, size + this.headSize, maxPayload);
    if (this.size + size > room || this.size >= FULL_FRAME) this.flush();
    if (this.size === 0) this.scheduler.schedule(this);
    this.size += size;
    this.packets.push({ type, data });
    return this.nextMessage;
  }

  /** Sends a packet whose loss is noticed by other means. */
  trySend<T extends DirectType>(type: T, packet: Packets[T]): void {
    try {
      this.send(type, packet);
    } catch (error) {
      this.connection.logger.debug(`Could not send ${type} to '${this.to.nodeID}'.`, error);
    }
  }

  /** Sends raw bytes of a stream to a peer that reads frames. */
  sendChunk(of: "REQ" | "RES", id: string, seq: number, bytes: Uint8Array): void {
    this.publish("FRAME", writeChunkFrame(this.connection.nodeID, of, id, seq, bytes));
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
    const { nextMessage, packets, handover } = this;
    this.size = 0;
    this.packets = [];
    this.handover = undefined;
    try {
      this.publish("FRAME", writeFrame(this.connection.nodeID, packets));
      handover?.settle();
    } catch (error) {
      handover?.settle(error as Error);
      this.to.unsent(nextMessage, error as Error);
    }
  }

  private publish(kind: DirectType | "FRAME", data: Encoded): number {
    this.flush();
    const message = this.nextMessage++;
    const topic = (this.topics[kind] ??= this.connection.topic(kind, this.to.nodeID));
    this.connection.publish(topic, data, `${this.to.index}.${message}`);
    return message;
  }
}
