import type { NodeInfo, ServiceInfo } from "../../core/descriptions";
import { messageOf } from "../../core/errors";
import type { Encoded } from "../../wire/codec";
import { writeInfo } from "../../wire/info";
import type { InfoPacket } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";

/** Services that the log names as left out. */
const MAX_NAMED = 5;

/** A description that does not fit into one message. */
interface Excess {
  readonly node: NodeInfo;
  readonly size: number;
  readonly limit: number;
  /** The smallest services, as many as fit; found on first use. */
  fitting?: readonly ServiceInfo[];
}

/** Describes this node in INFO packets, for Moleculer nodes and for Isomer's that read no CATALOG. */
export class InfoSender {
  /** The `seq` of the last INFO to everyone in this run; 0 if there was none. */
  private broadcastSeq = 0;
  private excess: Excess | undefined = undefined;

  constructor(private readonly connection: Connection) {}

  packet(node: NodeInfo, services: readonly ServiceInfo[]): InfoPacket {
    return { ...writeInfo(node, services), ...this.connection.introduction() };
  }

  /** Whether a peer was sent the description of this `seq`, or a later one. */
  hasTold(peer: Peer, seq: number): boolean {
    return Math.max(peer.toldSeq ?? 0, this.broadcastSeq) >= seq;
  }

  /** Tells everyone, `peers` among them. Returns false if it is too large, and throws if it cannot leave. */
  broadcast(node: NodeInfo, services: readonly ServiceInfo[], peers: readonly Peer[]): boolean {
    const data = this.encodeWhole(node, services);
    if (data === undefined) return false;
    this.connection.publish(this.connection.topic("INFO"), data);
    this.broadcastSeq = node.seq;
    for (const peer of peers) peer.toldSeq = node.seq;
    return true;
  }

  /**
   * Tells one peer. If the description is too large, a peer that does not list this node is told
   * nothing. One that does is told what fits, or it would go on calling services that are gone.
   */
  send(node: NodeInfo, services: readonly ServiceInfo[], peer: Peer): void {
    const { connection } = this;
    try {
      let data = this.encodeWhole(node, services);
      if (data === undefined) {
        const excess = this.excess!;
        const mayList = (peer.toldSeq ?? this.broadcastSeq) > 0;
        const told = mayList ? (excess.fitting ??= this.findFitting(excess, services)) : undefined;
        this.report(excess, peer, told && services.filter((service) => !told.includes(service)));
        if (told === undefined) return;
        data = connection.encode("INFO", this.packet(node, told));
      }
      connection.publish(connection.topic("INFO", peer.nodeID), data);
      peer.toldSeq = node.seq;
    } catch (error) {
      connection.warn("INFO", `Could not send INFO: ${messageOf(error)}`);
    }
  }

  reset(): void {
    this.broadcastSeq = 0;
    this.excess = undefined;
  }

  /** Undefined if it is too large for one message. */
  encodeWhole(node: NodeInfo, services: readonly ServiceInfo[]): Encoded | undefined {
    const limit = this.connection.transporter.maxPayload;
    if (this.excess?.node === node && this.excess.limit === limit) return undefined;
    const outcome = this.tryEncoding(node, services);
    if (typeof outcome !== "number") return outcome;
    this.excess = { node, size: outcome, limit };
    return undefined;
  }

  /** The encoded packet, or its size if that is too large. */
  private tryEncoding(node: NodeInfo, services: readonly ServiceInfo[]): Encoded | number {
    try {
      return this.connection.encode("INFO", this.packet(node, services));
    } catch (error) {
      const { type, data } = error as { type?: unknown; data: { size: number } };
      if (type !== "PAYLOAD_TOO_LARGE") throw error;
      return data.size;
    }
  }

  private findFitting({ node }: Excess, services: readonly ServiceInfo[]): ServiceInfo[] {
    const sorted = services
      .map((service) => ({ service, size: JSON.stringify(service).length }))
      .sort((one, other) => one.size - other.size)
      .map(({ service }) => service);
    let [fits, exceeds] = [0, sorted.length];
    while (exceeds - fits > 1) {
      const count = (fits + exceeds) >> 1;
      if (typeof this.tryEncoding(node, sorted.slice(0, count)) === "number") exceeds = count;
      else fits = count;
    }
    return sorted.slice(0, fits);
  }

  private report({ size, limit }: Excess, { nodeID }: Peer, leftOut?: ServiceInfo[]): void {
    const names = leftOut?.slice(0, MAX_NAMED).map(({ fullName }) => `'${fullName}'`);
    const more = (leftOut?.length ?? 0) - MAX_NAMED;
    const outcome = names
      ? `is not told of ${names.join(", ")}${more > 0 ? ` and ${more} more services` : ""}`
      : "is told of none of this node's services";
    this.connection.warn(
      "too large",
      `Node '${nodeID}' ${outcome}, and cannot call them. Like every Moleculer node and older Isomer node, it needs them all in one INFO packet, and that is too large: it takes ${size} bytes, and the server allows ${limit}. Raise the server's limit, or spread the services over more nodes.`,
    );
  }
}
