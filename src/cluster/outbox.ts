import { BrokerDisconnectedError } from "../core/errors";
import { type Encoded, sizeOf, tooLarge } from "../wire/codec";
import {
  chunkBody,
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
import { Handover } from "./handover";
import type { Link } from "./link/link";
import { Outgoing } from "./link/send-window";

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
 * frame, which goes through the link if there is one. Any other peer gets each packet in a message
 * of its own. Either way they arrive in order.
 */
export class Outbox {
  /** Both are changed through `speak`. */
  writesFrames = false;
  link: Link | undefined = undefined;
  /** Whether it takes packets while there is no connection, for the link to send later. */
  outlastsOutage = false;
  /** The length of the last packet sent, in characters or bytes as it was encoded. */
  lastLength = 0;
  private headSize = 0;
  private readonly topics: Partial<Record<DirectType | "FRAME", string>> = {};
  private packets: FramedPacket[] = [];
  private size = 0;
  private handover: Handover | undefined = undefined;

  /** `unlinkedMessage` is the number of the next message that goes through no link. */
  constructor(
    private readonly to: Destination,
    private unlinkedMessage: number,
    private readonly connection: Connection,
    private readonly scheduler: FlushScheduler,
  ) {}

  /** The number of the message that is being filled. */
  get nextMessage(): number {
    return this.link?.sending.next ?? this.unlinkedMessage;
  }

  get isFilling(): boolean {
    return this.size > 0;
  }

  /** Says how the packets travel from now on. A link must go on from `nextMessage`. */
  speak(writesFrames: boolean, link: Link | undefined): void {
    this.flush();
    this.unlinkedMessage = this.nextMessage;
    this.writesFrames = writesFrames;
    this.link = link;
    const { nodeID, instanceID } = this.connection;
    this.headSize = headSizeOf(nodeID, link && instanceID + link.instanceID);
  }

  /**
   * Encodes a packet now, so that later changes to its values do not travel, and returns the number
   * of the message that carries it. Throws if it cannot be encoded, is too large or cannot leave.
   * A request with an `id` can be withdrawn from the link.
   */
  send<T extends DirectType>(type: T, packet: Packets[T], id?: string): number {
    const { connection, writesFrames } = this;
    this.checkConnection();
    const data = writesFrames
      ? connection.codec.encode(type, packet)
      : connection.encode(type, packet);
    this.lastLength = data.length;
    if (!writesFrames) return this.publish(type, data);
    const size = sizeOf(data) + PACKET_OVERHEAD;
    const { maxPayload } = connection.transporter;
    const room = maxPayload - this.headSize;
    if (size > room) throw tooLarge(type, size + this.headSize, maxPayload);
    this.link?.checkRoom(type, size);
    if (this.size + size > room || this.size >= FULL_FRAME) this.flush();
    if (this.size === 0) this.scheduler.schedule(this);
    this.size += size;
    this.packets.push({ type, data, id });
    connection.watcher?.packet("out", type);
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
    const { link, connection } = this;
    connection.watcher?.packet("out", of);
    if (link === undefined) {
      return void this.publish("FRAME", writeChunkFrame(connection.nodeID, of, id, seq, bytes));
    }
    this.checkConnection();
    this.sendFrame();
    const body = chunkBody(of, id, seq, bytes);
    link.push(new Outgoing(body, body.length));
  }

  /** Resolves once what was sent so far is with the transporter; undefined if it is already. */
  handedOver(): Promise<void> | undefined {
    return this.size === 0 ? undefined : (this.handover ??= new Handover()).promise;
  }

  /** Sends the open frame, and an acknowledgement that should wait no longer. */
  flush(): void {
    this.sendFrame();
    this.link?.acknowledge();
  }

  /** Gives up what the link has kept for the peer, and logs it if events are among that. */
  discard(reason: string): void {
    if (this.link === undefined) return;
    this.sendFrame();
    const { nodeID } = this.to;
    const message = `An event for node '${nodeID}' could not be sent: ${reason}.`;
    const events = this.link.discard(new BrokerDisconnectedError(message));
    if (events === 0) return;
    const count = events === 1 ? "1 event" : `${events} events`;
    this.connection.warn("lost", `Node '${nodeID}' may have missed ${count}: ${reason}.`);
  }

  private checkConnection(): void {
    if (!this.connection.isOpen && !this.outlastsOutage) throw new BrokerDisconnectedError();
  }

  private sendFrame(): void {
    const { size, packets, handover, link } = this;
    if (size === 0) return;
    this.size = 0;
    this.packets = [];
    this.handover = undefined;
    if (link !== undefined) return link.push(new Outgoing(packets, size, handover));
    const message = this.unlinkedMessage;
    try {
      this.publish("FRAME", writeFrame(this.connection.nodeID, packets));
      handover?.settle();
    } catch (error) {
      handover?.settle(error as Error);
      this.to.unsent(message, error as Error);
    }
  }

  private publish(kind: DirectType | "FRAME", data: Encoded): number {
    this.sendFrame();
    const message = this.unlinkedMessage++;
    const topic = (this.topics[kind] ??= this.connection.topic(kind, this.to.nodeID));
    this.connection.publish(topic, data, `${this.to.index}.${message}`);
    return message;
  }
}
