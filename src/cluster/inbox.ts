import { messageOf, MoleculerClientError } from "../core/errors";
import { isName, show } from "../core/names";
import { isRecord, type Values } from "../core/records";
import { MAX_MESSAGE_SIZE, type MessageListener } from "../core/transporter";
import { MAX_NODES } from "../registry/registry";
import type { Encoded } from "../wire/codec";
import { type FrameOpener, type FrameVisitor, readFrame } from "../wire/frames";
import type { LinkHeader, Versions } from "../wire/link-header";
import type { Peer } from "./peer";
import type { Peers } from "./peers";
import { findWrongField, isTooDeep, MAX_DEPTH } from "../wire/packet-checks";
import type { Packets, PacketType } from "../wire/packets";
import type { Connection } from "./connection";

/** Peers whose protocol mismatch is remembered as logged. */
const MAX_MISMATCHES = 1000;

/** Receives a checked packet and its sender; `size` is in bytes. */
export type PacketHandler<T extends PacketType> = (
  packet: Packets[T],
  peer: Peer,
  size: number,
) => void;

/** Where checked packets go. */
export type PacketHandlers = { readonly [T in PacketType]: PacketHandler<T> } & {
  /** A request or response is well formed but over a limit; somebody waits for the outcome. */
  refused(type: "REQ" | "RES", id: string, peer: Peer, error: Error): void;
  /** A frame on a link said how far the peer has got with what it tells everyone. */
  versions(versions: Versions, peer: Peer): void;
  /** The peer takes this node for another run of it. */
  misaddressed(peer: Peer): void;
  /** A frame came from another run of the peer than the one that is known. */
  unfamiliar(peer: Peer): void;
};

/** The one place where bytes from outside become packets. Nothing passes it unchecked. */
export class Inbox {
  private readonly mismatched = new Set<unknown>();

  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    readonly handlers: PacketHandlers,
  ) {}

  /** A listener for the topic of one kind of packet. `handle` replaces that kind's handler. */
  listener<T extends PacketType>(type: T, handle?: PacketHandler<T>): MessageListener {
    return (data) => {
      this.connection.watcher?.message("in", data.length);
      const packet = this.decode(type, data);
      if (packet === undefined) return;
      if (packet.ver !== this.connection.version) return this.mismatch(type, packet);
      const peer = this.peerOf(packet.sender);
      if (peer !== undefined) this.deliver(type, packet, peer, data.length, handle);
    };
  }

  /** The listener for this node's frames. */
  readonly frameListener: MessageListener = (data) => {
    this.connection.watcher?.message("in", data.length);
    try {
      if (data.length > MAX_MESSAGE_SIZE) throw new Error(`it is over ${MAX_MESSAGE_SIZE} bytes`);
      readFrame(data, this.open);
    } catch (error) {
      const problem = error instanceof SyntaxError ? "its header is malformed" : messageOf(error);
      this.connection.warn("frame", `Dropped a frame: ${problem}.`);
    }
  };

  private readonly open: FrameOpener = (sender, header, size) => {
    const peer = this.peerOf(sender);
    if (peer === undefined) return undefined;
    if (header !== undefined)
      return this.isNext(header, size, peer) ? this.visitorFor(peer) : undefined;
    if (peer.link !== undefined) this.handlers.unfamiliar(peer);
    else if (!peer.readsFrames) peer.outbox.speak(true, undefined);
    return this.visitorFor(peer);
  };

  /** Gives a header to the link. Returns whether its frame is the one that the link waits for. */
  private isNext(header: LinkHeader, size: number, peer: Peer): boolean {
    const { connection, handlers } = this;
    if (header.to !== connection.instanceID || !connection.keepsLinks) {
      handlers.misaddressed(peer);
      return false;
    }
    if (header.from !== peer.link?.instanceID) {
      if (!isName(header.from) || this.peers.isSelf(peer))
        throw new Error("its header is malformed");
      if (peer.hasRetired(header.from)) return false;
      peer.identify(header.from, "link");
    }
    const link = peer.link!;
    const isNext = link.receive(header, size);
    peer.dueTime = link.dueTime;
    handlers.versions(header, peer);
    return isNext;
  }

  private visitorFor(peer: Peer): FrameVisitor {
    return {
      packet: (type, data) => {
        const packet = this.decode(type, data);
        if (packet !== undefined) this.deliver(type, packet, peer, data.length);
      },
      chunk: (of, id, seq, bytes) => {
        if (of !== "REQ" && of !== "RES") throw new Error("its chunk belongs to no stream");
        const body = of === "REQ" ? { params: bytes } : { success: true, data: bytes };
        this.deliver(of, { id, seq, stream: true, ...body }, peer, bytes.length);
      },
      fault: (problem) => this.connection.warn("frame", `Dropped a part of a frame: ${problem}.`),
    };
  }

  private decode(type: PacketType, data: Encoded): Values | undefined {
    let problem = `it is over ${MAX_MESSAGE_SIZE} bytes`;
    try {
      if (data.length <= MAX_MESSAGE_SIZE) {
        const packet = this.connection.codec.decode(type, data);
        if (isRecord(packet)) return packet;
        problem = "it is not an object";
      }
    } catch {
      // The decoder's message would quote the packet, which may hold secrets.
      problem = "it cannot be decoded. Check that every node has the same 'serializer'";
    }
    this.connection.warn("undecodable", `Dropped a ${type} packet: ${problem}.`);
    return undefined;
  }

  private peerOf(sender: unknown): Peer | undefined {
    let peer = this.peers.find(sender as string);
    if (peer === undefined) {
      if (!isName(sender)) {
        this.connection.warn(
          "sender",
          `Dropped a packet: its sender ${show(sender)} is no valid node ID.`,
        );
        return undefined;
      }
      if (this.peers.isFull) {
        this.connection.warn(
          "full",
          `Dropped a packet from '${sender}': ${MAX_NODES} nodes are known already.`,
        );
        return undefined;
      }
      peer = this.peers.get(sender);
    }
    peer.heard();
    return peer;
  }

  private mismatch(type: PacketType, { ver, sender }: Values): void {
    if ((ver !== "4" && ver !== "5") || !isName(sender) || this.mismatched.size >= MAX_MISMATCHES) {
      const message = `Dropped a ${type} packet from ${show(sender)}: its version is ${show(ver)}, and this node's 'protocol' option is "${this.connection.version}".`;
      return this.connection.warn("version", message);
    }
    if (this.mismatched.has(sender)) return;
    this.mismatched.add(sender);
    this.connection.logger.warn(
      `Node '${sender}' speaks protocol ${ver} and this node ${this.connection.version}, so they ignore each other. Set the option protocol: "${ver}" to join it.`,
    );
  }

  private deliver<T extends PacketType>(
    type: T,
    packet: Values,
    peer: Peer,
    size: number,
    handle: PacketHandler<T> = this.handlers[type] as PacketHandler<T>,
  ): void {
    this.connection.watcher?.packet("in", type);
    try {
      const field = findWrongField(type, packet);
      if (field !== undefined) {
        const message = `Dropped a ${type} packet from '${peer.nodeID}': its '${field}' is missing or wrong.`;
        this.connection.warn("field", message);
      } else if (isTooDeep(packet, size, this.connection.codec.text)) {
        const message = `A ${type} packet from '${peer.nodeID}' is nested deeper than ${MAX_DEPTH} levels.`;
        this.connection.warn("depth", message);
        if (type !== "REQ" && type !== "RES") return;
        const error = new MoleculerClientError(message, 400, "PAYLOAD_TOO_DEEP");
        this.handlers.refused(type, packet.id as string, peer, error);
      } else handle(packet as Packets[T], peer, size);
    } catch (error) {
      const message = `Could not handle a ${type} packet from '${peer.nodeID}': ${messageOf(error)}`;
      this.connection.warn("handling", message);
    }
  }
}
