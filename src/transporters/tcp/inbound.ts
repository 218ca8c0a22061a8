import { randomUUID } from "node:crypto";
import type { Socket } from "node:net";
import { messageOf } from "../../core/errors";
import { isName } from "../../core/names";
import { isRecord, type Values } from "../../core/records";
import { type Address, toAddress } from "./addresses";
import { PacketReader, TYPE, writePacket } from "./framing";
import {
  HANDSHAKE_LIMIT,
  HANDSHAKE_TIMEOUT,
  isProof,
  prove,
  readGossip,
  readJson,
  type Refusal,
  type Self,
  TCP_VERSION,
  type Transcript,
  writeJson,
} from "./handshake";
import { KEEP_ALIVE } from "./outbound";

/** Bytes of echoes that may wait for a node which does not read them. */
const MAX_UNREAD = 8 * 1024 * 1024;

/** A node that has dialled this one. */
export interface Visitor extends Address {
  /** Only Isomer nodes say it. */
  readonly instanceID: string | undefined;
}

/** Who decides on a visitor, and hears what it sends. */
export interface InboundEvents {
  /** Gives a reason to turn it away, or the addresses to tell it. Moleculer is answered at once. */
  admit(visitor: Visitor): Refusal | Address[] | Promise<Refusal | Address[]>;
  /** Throws if the packet is malformed. */
  packet(visitor: Visitor, type: number, body: Buffer): void;
  closed(visitor: Visitor): void;
  /** The connection was closed for this reason. */
  fault(reason: string): void;
}

type State =
  | { readonly name: "new" | "waiting" }
  | { readonly name: "challenged"; readonly visitor: Visitor; readonly transcript: Transcript }
  | { readonly name: "admitted"; readonly visitor: Visitor };

const WAITING: State = { name: "waiting" };

/** A connection on which another node sends to this one. Nothing passes it before the handshake. */
export class Inbound {
  private state: State = { name: "new" };
  private readonly reader = new PacketReader(HANDSHAKE_LIMIT, (type, body) =>
    this.read(type, body),
  );
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly self: Self,
    private readonly socket: Socket,
    private readonly events: InboundEvents,
  ) {
    this.timer = setTimeout(() => {
      setImmediate(() => this.state.name !== "admitted" && socket.destroy());
    }, HANDSHAKE_TIMEOUT);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      clearTimeout(this.timer);
      if (this.state.name === "admitted") events.closed(this.state.visitor);
    });
    socket.on("data", (chunk: Buffer) => {
      try {
        this.reader.push(chunk);
      } catch (error) {
        events.fault(`Closed a connection from ${socket.remoteAddress}: ${messageOf(error)}.`);
        socket.destroy();
      }
    });
  }

  private read(type: number, body: Buffer): void {
    const { state, socket } = this;
    if (state.name === "admitted") {
      if (type !== TYPE.ECHO) return this.events.packet(state.visitor, type, body);
      if (socket.writableLength > MAX_UNREAD) throw new Error("it reads nothing");
      socket.write(writePacket(TYPE.ECHO));
    } else if (state.name === "new") {
      if (type !== TYPE.GOSSIP_HELLO) throw new Error("it did not begin with a hello");
      this.onHello(readGossip(this.self.node, "GOSSIP_HELLO", body));
    } else if (state.name === "challenged" && type === TYPE.PROOF) {
      const token = this.self.settings.token!;
      if (isProof(readJson(body).proof, prove(token, "dialled", state.transcript))) {
        return this.admit(state.visitor, prove(token, "accepted", state.transcript));
      }
      this.events.fault(`Turned away a node at ${state.visitor.host}: its 'token' is wrong.`);
      this.refuse("token");
    }
  }

  private onHello({ ver, sender, port, isomer }: Values): void {
    const { node, settings } = this.self;
    const address = toAddress(sender, this.socket.remoteAddress, port);
    if (address === undefined) throw new Error("its hello is malformed");
    if (!isRecord(isomer)) {
      if (settings.token !== undefined || settings.tls) {
        throw new Error("it is a Moleculer node, and those know neither 'token' nor 'tls'");
      }
      if (ver !== node.protocol) throw new Error(`its 'protocol' is not "${node.protocol}"`);
      return this.admit({ ...address, instanceID: undefined });
    }
    const { version, namespace, to, instanceID, nonce } = isomer;
    if (version !== TCP_VERSION || ver !== node.protocol) return this.refuse("version");
    if (!isName(instanceID) || !isName(nonce)) throw new Error("its hello is malformed");
    if (namespace !== node.namespace) return this.refuse("namespace");
    if (to !== node.nodeID) return this.refuse("stranger");
    const visitor = { ...address, instanceID };
    if (settings.token === undefined) return this.admit(visitor);
    const transcript = [address.nodeID, node.nodeID, nonce, randomUUID()] as const;
    this.state = { name: "challenged", visitor, transcript };
    this.socket.write(writeJson(TYPE.CHALLENGE, { nonce: transcript[3] }));
  }

  private admit(visitor: Visitor, proof?: string): void {
    const { node, settings } = this.self;
    const { maxPacketSize } = settings;
    // While the verdict is out, the visitor may describe itself in case this is a Moleculer node.
    this.reader.limit = maxPacketSize;
    const answer = (addresses: Refusal | Address[]): void => {
      if (this.socket.destroyed) return;
      if (typeof addresses === "string") return this.refuse(addresses);
      clearTimeout(this.timer);
      this.state = { name: "admitted", visitor };
      if (visitor.instanceID === undefined) return;
      const welcome = { instanceID: node.instanceID, maxPacketSize, proof, addresses };
      this.socket.write(writeJson(TYPE.WELCOME, welcome));
    };
    this.state = WAITING;
    const verdict = this.events.admit(visitor);
    if (verdict instanceof Promise) void verdict.then(answer);
    else answer(verdict);
  }

  private refuse(reason: Refusal): void {
    this.state = WAITING;
    this.socket.end(writeJson(TYPE.REFUSAL, { reason }));
  }
}
