import { BrokerDisconnectedError, messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { Values } from "../core/records";
import type { LocalNode, Transporter } from "../core/transporter";
import { Warnings } from "../core/warnings";
import { type Codec, type Encoded, sizeOf, tooLarge } from "../wire/codec";
import { capabilitiesOf } from "../wire/frames";
import type { Packets, PacketType } from "../wire/packets";
import { prefixOf, type TopicKind, topicOf } from "../wire/topics";

/** Who this node is on the wire. */
export interface Identity {
  readonly nodeID: string;
  readonly namespace: string;
  readonly protocol: "4" | "5";
  /** Milliseconds; with 0, this node keeps no links. */
  readonly reconnectGrace: number;
}

/** Hears of everything that passes a connection, in order to count it. */
export interface TrafficWatcher {
  packet(direction: "in" | "out", type: PacketType): void;
  /** One message of the transporter, which may be a frame of many packets. */
  message(direction: "in" | "out", bytes: number): void;
  /** An answer came that no call awaits. */
  orphan(): void;
  /** A discoverer's store has been read, in `duration` milliseconds. */
  collected?(duration: number): void;
}

/** This node's connection to the cluster: the transporter, in terms of topics and packets. */
export class Connection {
  readonly nodeID: string;
  readonly version: "4" | "5";
  /** Whether messages can be published now. */
  isOpen = false;
  /** Whether this node has too many events to handle. Every frame on a link says so. */
  isBusy = false;
  /** Tells this run of the node from any other under its ID. */
  instanceID = "";
  /** How far this run has got with what it tells everyone. */
  versions = { info: 0, evictions: 0 };
  readonly keepsLinks: boolean;
  watcher: TrafficWatcher | undefined = undefined;
  private readonly namespace: string;
  private readonly warnings: Warnings;

  constructor(
    identity: Identity,
    readonly transporter: Transporter,
    readonly codec: Codec,
    readonly logger: Logger,
  ) {
    this.warnings = new Warnings(logger);
    this.nodeID = identity.nodeID;
    this.version = identity.protocol;
    this.namespace = identity.namespace;
    this.keepsLinks = identity.reconnectGrace > 0;
  }

  /** What this node's topics begin with. */
  get prefix(): string {
    return prefixOf(this.namespace);
  }

  /** Starts a new run of the node. */
  begin(instanceID: string): void {
    this.instanceID = instanceID;
    this.versions = { info: 0, evictions: 0 };
  }

  /** What INFO, CATALOG and DISCOVER say, so that other Isomer nodes know how to speak to this one. */
  introduction(): { capabilities: string[]; instanceID: string; site: string | undefined } {
    const { instanceID, keepsLinks, transporter } = this;
    return { capabilities: capabilitiesOf(keepsLinks), instanceID, site: transporter.site };
  }

  /** This run of the node, as its transporter and its discoverer see it. */
  localNode(): LocalNode {
    const { nodeID, namespace, instanceID, version: ver, codec } = this;
    return {
      nodeID,
      prefix: this.prefix,
      namespace,
      instanceID,
      protocol: ver,
      topic: (kind, target) => this.topic(kind as TopicKind, target),
      encode: (type, packet, sender = nodeID) =>
        codec.encode(type as PacketType, { ...packet, ver, sender }),
      decode: (type, data) => codec.decode(type as PacketType, data),
    };
  }

  /** The topic of a kind of packet, for everyone or for one `target`, which must be a checked name. */
  topic(kind: TopicKind, target?: string): string {
    return topicOf(this.namespace, kind, target);
  }

  /** Encodes a packet that travels alone, with its `ver` and `sender`. Throws if it cannot be sent. */
  encode(type: PacketType, packet: object, sender = this.nodeID): Encoded {
    (packet as Values).ver = this.version;
    (packet as Values).sender = sender;
    const data = this.codec.encode(type, packet);
    const limit = this.transporter.maxPayload;
    if (sizeOf(data) > limit) throw tooLarge(type, sizeOf(data), limit);
    this.watcher?.packet("out", type);
    return data;
  }

  /** Throws if there is no connection. */
  publish(topic: string, data: Encoded, receipt?: string): void {
    if (!this.isOpen) throw new BrokerDisconnectedError();
    this.transporter.publish(topic, data, receipt);
    this.watcher?.message("out", sizeOf(data));
  }

  /** Sends a packet that nobody waits on, to everyone or to `target`. A failure is logged. */
  announce<T extends PacketType>(type: T, packet: Packets[T], target?: string): void {
    if (!this.isOpen) return;
    try {
      this.publish(this.topic(type, target), this.encode(type, packet));
    } catch (error) {
      this.warn(type, `Could not send ${type}: ${messageOf(error)}`);
    }
  }

  /** Asks one node to describe itself, in the form that suits this one. */
  discover(nodeID: string): void {
    this.announce("DISCOVER", { capabilities: capabilitiesOf(this.keepsLinks) }, nodeID);
  }

  /** Logs a warning, unless one of this `kind` was logged lately. Kinds come from a fixed set. */
  warn(kind: string, message: string): void {
    this.warnings.warn(kind, message);
  }
}
