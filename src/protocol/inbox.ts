import { messageOf, MoleculerClientError } from "../core/errors";
import { isName, show } from "../core/names";
import { isRecord, type Values } from "../core/records";
import type { MessageListener } from "../core/transporter";
import { MAX_NODES } from "../registry/registry";
import type { Encoded } from "./codec";
import { type FrameVisitor, readFrame } from "./frames";
import type { Link } from "./link";
import type { Links } from "./links";
import { findWrongField, isTooDeep, MAX_DEPTH } from "./packet-checks";
import type { Packets, PacketType } from "./packets";
import type { Wire } from "./wire";

/** Largest message that is read, in bytes: the most that NATS can be set to carry. */
const MAX_MESSAGE_SIZE = 64 * 1024 * 1024;

/** Peers whose protocol mismatch is remembered as logged. */
const MAX_MISMATCHES = 1000;

/** Receives a checked packet and the link to its sender; `size` is in bytes. */
export type PacketHandler<T extends PacketType> = (
  packet: Packets[T],
  link: Link,
  size: number,
) => void;

/** Where checked packets go. */
export type PacketHandlers = { readonly [T in PacketType]: PacketHandler<T> } & {
  /** A request or response is well formed but over a limit; somebody waits for the outcome. */
  refused(type: "REQ" | "RES", id: string, link: Link, error: Error): void;
};

/** The one place where bytes from outside become packets. Nothing passes it unchecked. */
export class Inbox {
  private readonly mismatched = new Set<unknown>();

  constructor(
    private readonly wire: Wire,
    private readonly links: Links,
    private readonly handlers: PacketHandlers,
  ) {}

  /** A listener for the topic of one kind of packet. `handle` replaces that kind's handler. */
  listener<T extends PacketType>(type: T, handle?: PacketHandler<T>): MessageListener {
    return (data) => {
      const packet = this.decode(type, data);
      if (packet === undefined) return;
      if (packet.ver !== this.wire.version) return this.mismatch(type, packet);
      const link = this.linkTo(packet.sender);
      if (link !== undefined) this.deliver(type, packet, link, data.length, handle);
    };
  }

  /** The listener for this node's frames. */
  readonly frameListener: MessageListener = (data) => {
    try {
      if (data.length > MAX_MESSAGE_SIZE) throw new Error(`it is over ${MAX_MESSAGE_SIZE} bytes`);
      readFrame(data, (sender) => this.visitorFor(sender));
    } catch (error) {
      const problem = error instanceof SyntaxError ? "its header is malformed" : messageOf(error);
      this.wire.complain("frame", `Dropped a frame: ${problem}.`);
    }
  };

  private visitorFor(sender: unknown): FrameVisitor | undefined {
    const link = this.linkTo(sender);
    if (link === undefined) return undefined;
    link.framed = true;
    return {
      packet: (type, data) => {
        const packet = this.decode(type, data);
        if (packet !== undefined) this.deliver(type, packet, link, data.length);
      },
      chunk: (of, id, seq, bytes) => {
        if (of !== "REQ" && of !== "RES") throw new Error("its chunk belongs to no stream");
        const body = of === "REQ" ? { params: bytes } : { success: true, data: bytes };
        this.deliver(of, { id, seq, stream: true, ...body }, link, bytes.length);
      },
      fault: (problem) => this.wire.complain("frame", `Dropped a part of a frame: ${problem}.`),
    };
  }

  private decode(type: PacketType, data: Encoded): Values | undefined {
    let problem = `it is over ${MAX_MESSAGE_SIZE} bytes`;
    try {
      if (data.length <= MAX_MESSAGE_SIZE) {
        const packet = this.wire.codec.decode(type, data);
        if (isRecord(packet)) return packet;
        problem = "it is not an object";
      }
    } catch {
      // The decoder's message would quote the packet, which may hold secrets.
      problem = "it cannot be decoded. Check that every node has the same 'serializer'";
    }
    this.wire.complain("undecodable", `Dropped a ${type} packet: ${problem}.`);
    return undefined;
  }

  private linkTo(sender: unknown): Link | undefined {
    let link = this.links.find(sender as string);
    if (link === undefined) {
      if (!isName(sender)) {
        this.wire.complain(
          "sender",
          `Dropped a packet: its sender ${show(sender)} is no valid node ID.`,
        );
        return undefined;
      }
      if (this.links.full) {
        this.wire.complain(
          "full",
          `Dropped a packet from '${sender}': ${MAX_NODES} nodes are known already.`,
        );
        return undefined;
      }
      link = this.links.to(sender);
    }
    link.heard = true;
    link.silence = 0;
    return link;
  }

  private mismatch(type: PacketType, { ver, sender }: Values): void {
    if ((ver !== "4" && ver !== "5") || !isName(sender) || this.mismatched.size >= MAX_MISMATCHES) {
      const message = `Dropped a ${type} packet from ${show(sender)}: its version is ${show(ver)}, and this node's 'protocol' option is "${this.wire.version}".`;
      return this.wire.complain("version", message);
    }
    if (this.mismatched.has(sender)) return;
    this.mismatched.add(sender);
    this.wire.logger.warn(
      `Node '${sender}' speaks protocol ${ver} and this node ${this.wire.version}, so they ignore each other. Set the option protocol: "${ver}" to join it.`,
    );
  }

  private deliver<T extends PacketType>(
    type: T,
    packet: Values,
    link: Link,
    size: number,
    handle: PacketHandler<T> = this.handlers[type] as PacketHandler<T>,
  ): void {
    try {
      const field = findWrongField(type, packet);
      if (field !== undefined) {
        const message = `Dropped a ${type} packet from '${link.nodeID}': its '${field}' is missing or wrong.`;
        this.wire.complain("field", message);
      } else if (isTooDeep(packet, size)) {
        const message = `A ${type} packet from '${link.nodeID}' is nested deeper than ${MAX_DEPTH} levels.`;
        this.wire.complain("depth", message);
        if (type !== "REQ" && type !== "RES") return;
        const error = new MoleculerClientError(message, 400, "PAYLOAD_TOO_DEEP");
        this.handlers.refused(type, packet.id as string, link, error);
      } else handle(packet as Packets[T], link, size);
    } catch (error) {
      const message = `Could not handle a ${type} packet from '${link.nodeID}': ${messageOf(error)}`;
      this.wire.complain("handling", message);
    }
  }
}
