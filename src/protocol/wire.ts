import { BrokerDisconnectedError, messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { Values } from "../core/records";
import type { Transporter } from "../core/transporter";
import { type Codec, type Encoded, sizeOf, tooLarge } from "./codec";
import type { Packets, PacketType } from "./packets";

/** Milliseconds between two log lines about one kind of trouble. */
const COMPLAINT_INTERVAL = 10_000;

/** Who this node is on the wire. */
export interface WireIdentity {
  readonly nodeID: string;
  readonly namespace: string;
  readonly protocol: "4" | "5";
}

/** This node's connection, in terms of topics and enveloped packets. */
export class Wire {
  readonly nodeID: string;
  readonly version: "4" | "5";
  connected = false;
  private readonly prefix: string;
  private readonly complaints = new Map<string, { next: number; withheld: number }>();

  constructor(
    identity: WireIdentity,
    readonly transporter: Transporter,
    readonly codec: Codec,
    readonly logger: Logger,
  ) {
    this.nodeID = identity.nodeID;
    this.version = identity.protocol;
    this.prefix = identity.namespace === "" ? "MOL" : `MOL-${identity.namespace}`;
  }

  /** The topic of a kind of packet, for everyone or for one `target`, which must be a checked name. */
  topic(kind: PacketType | "FRAME" | "REQB" | "EVENTB", target?: string): string {
    return target === undefined ? `${this.prefix}.${kind}` : `${this.prefix}.${kind}.${target}`;
  }

  /** Adds the envelope to `packet` and encodes it. Throws if it cannot be sent. */
  seal(type: PacketType, packet: object, sender = this.nodeID): Encoded {
    (packet as Values).ver = this.version;
    (packet as Values).sender = sender;
    const data = this.codec.encode(type, packet);
    const limit = this.transporter.maxPayload;
    if (sizeOf(data) > limit) throw tooLarge(type, sizeOf(data), limit);
    return data;
  }

  /** Throws if there is no connection. */
  publish(topic: string, data: Encoded, receipt?: string): void {
    if (!this.connected) throw new BrokerDisconnectedError();
    this.transporter.publish(topic, data, receipt);
  }

  /** Sends a packet that nobody waits on, to everyone or to `target`. A failure is logged. */
  announce<T extends PacketType>(type: T, packet: Packets[T], target?: string): void {
    if (!this.connected) return;
    try {
      this.publish(this.topic(type, target), this.seal(type, packet));
    } catch (error) {
      this.complain(type, `Could not send ${type}: ${messageOf(error)}`);
    }
  }

  /** Logs a warning, unless one of this `kind` was logged lately. Kinds come from a fixed set. */
  complain(kind: string, message: string): void {
    const now = performance.now();
    const last = this.complaints.get(kind);
    if (last !== undefined && now < last.next) {
      last.withheld++;
      return;
    }
    this.complaints.set(kind, { next: now + COMPLAINT_INTERVAL, withheld: 0 });
    this.logger.warn(last?.withheld ? `${message} (and ${last.withheld} more like it)` : message);
  }
}
