import { BrokerDisconnectedError, messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { Values } from "../core/records";
import type { Transporter } from "../core/transporter";
import { Warnings } from "../core/warnings";
import { type Codec, type Encoded, sizeOf, tooLarge } from "./codec";
import type { Packets, PacketType } from "./packets";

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
  private readonly warnings: Warnings;

  constructor(
    identity: WireIdentity,
    readonly transporter: Transporter,
    readonly codec: Codec,
    readonly logger: Logger,
  ) {
    this.warnings = new Warnings(logger);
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
    this.warnings.warn(kind, message);
  }
}
