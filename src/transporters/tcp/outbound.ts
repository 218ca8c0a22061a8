import { randomUUID } from "node:crypto";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { messageOf } from "../../core/errors";
import type { Values } from "../../core/records";
import { MB } from "../limits";
import { isTlsMistake } from "../server/tls-mistake";
import type { Address } from "./addresses";
import { PacketReader, TYPE, writePacket } from "./framing";
import {
  HANDSHAKE_TIMEOUT,
  isProof,
  prove,
  readJson,
  type Refusal,
  REFUSALS,
  type Self,
  TCP_VERSION,
  type Transcript,
  writeJson,
} from "./handshake";
import { MIN_PACKET_SIZE } from "./tcp-options";

/** Milliseconds of quiet before the system checks that the other machine is still there. */
export const KEEP_ALIVE = 10_000;

/** Milliseconds for which an Isomer node may owe an echo, before its connection counts as broken. */
const ECHO_TIMEOUT = 10_000;

/** Bytes of the largest packet that comes back, which is a WELCOME with every address. */
const ANSWER_LIMIT = 4 * MB;

/** How a connection ended. */
export interface Ending {
  readonly wasOpen: boolean;
  readonly reason: string;
  /** Whether it is certain that the node is not at this address, and not just cut off. */
  readonly isAbsent: boolean;
  /** Set if trying again cannot help. */
  readonly mistake: Refusal | "tls" | undefined;
  /** The receipts of the messages that were never written, oldest first. */
  readonly receipts: readonly string[];
}

/** Who hears what happens to a connection. */
export interface OutboundEvents {
  /** The hello is on its way to a node that may be Moleculer's. */
  greeted(): void;
  /** An Isomer node has admitted this one. `addresses` is unchecked. */
  welcomed(addresses: unknown): void;
  /** Called once. */
  ended(ending: Ending): void;
}

/**
 * The connection on which this node sends to another. Messages wait until that node has shown that
 * it is the one meant, so those of an attempt that fails are certain to be undelivered.
 */
export class Outbound {
  state: "dialling" | "isomer" | "moleculer" | "ended" = "dialling";
  /** What an Isomer node has said of itself. */
  instanceID: unknown = undefined;
  maxPacketSize = Infinity;
  private socket: Socket | undefined = undefined;
  private timer: NodeJS.Timeout;
  private hasGreeted = false;
  private waiting: { packet: Buffer; receipt: string | undefined }[] = [];
  private waitingBytes = 0;
  private readonly echoes: { since: number; resolve(isAlive: boolean): void }[] = [];
  private readonly nonce = randomUUID();
  private transcript: Transcript | undefined = undefined;

  /** Dials after `delay` milliseconds. */
  constructor(
    private readonly self: Self,
    readonly address: Address,
    delay: number,
    private readonly events: OutboundEvents,
  ) {
    this.timer = setTimeout(() => this.dial(), delay);
  }

  /** Bytes that the system has not taken yet. */
  get unsent(): number {
    return this.waitingBytes + (this.socket?.writableLength ?? 0);
  }

  /** Milliseconds for which an echo has been owed. */
  get lag(): number {
    return this.echoes.length === 0 ? 0 : performance.now() - this.echoes[0]!.since;
  }

  /** Sends a message once the connection is open. One that only Isomer reads never goes to Moleculer. */
  send(packet: Buffer, receipt?: string): void {
    if (this.state === "dialling") {
      this.waiting.push({ packet, receipt });
      this.waitingBytes += packet.length;
    } else if (this.state === "isomer" || packet[5]! < TYPE.FRAME) this.write(packet);
  }

  /** Sends a packet now, if the hello has gone. Frames are batches already; the rest share a write. */
  write(packet: Buffer): void {
    const { socket } = this;
    if (!this.hasGreeted || !socket!.writable) return;
    if (packet[5] !== TYPE.FRAME && socket!.writableCorked === 0) {
      socket!.cork();
      process.nextTick(() => socket!.uncork());
    }
    socket!.write(packet);
  }

  /** Opens the connection, since the Moleculer node that it is meant for has answered by gossip. */
  openToMoleculer(): boolean {
    if (this.state !== "dialling" || !this.hasGreeted) return false;
    this.open("moleculer");
    return true;
  }

  /** Resolves true once an Isomer node has read everything so far, or false if the connection ends. */
  echo(): Promise<boolean> {
    if (this.state !== "isomer") return Promise.resolve(false);
    this.write(writePacket(TYPE.ECHO));
    return new Promise((resolve) => this.echoes.push({ since: performance.now(), resolve }));
  }

  /** Call it at intervals. A road that swallows packets closes no socket. */
  check(): void {
    if (this.echoes.length === 0) return void this.echo();
    // After a stall of this process the timer runs first, with the echo still unread.
    setImmediate(() => this.lag > ECHO_TIMEOUT && this.end("it has stopped answering"));
  }

  /** Resolves once the other node has read everything and closed its side. */
  async finish(): Promise<void> {
    if (this.state === "dialling" || this.state === "ended") return;
    this.send(writePacket(TYPE.BYE));
    await new Promise((resolve) => this.socket!.end().once("close", resolve));
  }

  /** Closes the socket at once. */
  end(reason: string, isAbsent = false, mistake?: Ending["mistake"]): void {
    if (this.state === "ended") return;
    const wasOpen = this.state !== "dialling";
    this.state = "ended";
    clearTimeout(this.timer);
    this.socket?.destroy();
    for (const echo of this.echoes.splice(0)) echo.resolve(false);
    const receipts = this.waiting.splice(0).flatMap(({ receipt }) => receipt ?? []);
    this.events.ended({ wasOpen, reason, isAbsent, mistake, receipts });
  }

  private dial(): void {
    const { tls, host: own = "" } = this.self.settings;
    const { host, port } = this.address;
    // The other node dials back to the address that this connection comes from.
    const isBound = isIP(own) !== 0 && isIP(own) === isIP(host) && !/^(0\.0\.0\.0|::)$/.test(own);
    const target = { host, port, localAddress: isBound ? own : undefined };
    // Nodes are dialled at whatever address they were found, so a certificate need not name it.
    const socket = tls
      ? connectTls({ checkServerIdentity: () => undefined, ...tls, ...target })
      : connect(target);
    this.socket = socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
    this.timer = setTimeout(() => {
      setImmediate(() => this.state === "dialling" && this.end("it does not answer"));
    }, HANDSHAKE_TIMEOUT);
    const reader = new PacketReader(ANSWER_LIMIT, (type, body) => this.read(type, body));
    socket.once(tls ? "secureConnect" : "connect", () => this.attempt(() => this.greet()));
    socket.on("data", (chunk: Buffer) => this.attempt(() => reader.push(chunk)));
    socket.on("error", (error: Error) => {
      // A name with several addresses fails with an error for each.
      const all = (error instanceof AggregateError ? error.errors : [error]) as Values[];
      const isAbsent = all.some(({ code }) => code === "ECONNREFUSED");
      this.end(messageOf(all[0]).trim(), isAbsent, isTlsMistake(error) ? "tls" : undefined);
    });
    socket.on("end", () => this.end("it closed the connection"));
    socket.on("close", () => this.end("the connection closed"));
  }

  private attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.end(messageOf(error));
    }
  }

  private greet(): void {
    const { node, settings, port } = this.self;
    const { namespace, instanceID } = node;
    const to = this.address.nodeID;
    const isomer = { version: TCP_VERSION, namespace, instanceID, to, nonce: this.nonce };
    const hello = node.encode("GOSSIP_HELLO", { host: this.socket!.localAddress, port, isomer });
    this.hasGreeted = true;
    this.write(writePacket(TYPE.GOSSIP_HELLO, hello));
    if (settings.token === undefined && !settings.tls) this.events.greeted();
  }

  private read(type: number, body: Buffer): void {
    if (type === TYPE.ECHO) return this.echoes.shift()?.resolve(true);
    if (this.state === "ended" || this.state === "isomer") return;
    const fields = readJson(body);
    const { token } = this.self.settings;
    if (type === TYPE.REFUSAL && Object.hasOwn(REFUSALS, fields.reason as string)) {
      return this.refused(fields.reason as Refusal);
    }
    if (type === TYPE.CHALLENGE && typeof fields.nonce === "string") {
      if (token === undefined || this.transcript !== undefined) return this.refused("token");
      this.transcript = [this.self.node.nodeID, this.address.nodeID, this.nonce, fields.nonce];
      return this.write(writeJson(TYPE.PROOF, { proof: prove(token, "dialled", this.transcript) }));
    }
    if (type !== TYPE.WELCOME) throw new Error("it sent a malformed packet");
    const { transcript } = this;
    if (token && !(transcript && isProof(fields.proof, prove(token, "accepted", transcript)))) {
      return this.refused("token");
    }
    this.instanceID = fields.instanceID;
    if (typeof fields.maxPacketSize === "number") {
      this.maxPacketSize = Math.max(fields.maxPacketSize, MIN_PACKET_SIZE);
    }
    this.open("isomer");
    this.events.welcomed(fields.addresses);
  }

  private refused(refusal: Refusal): void {
    this.end(REFUSALS[refusal], refusal === "stranger" || refusal === "namespace", refusal);
  }

  private open(state: "isomer" | "moleculer"): void {
    clearTimeout(this.timer);
    this.state = state;
    this.waitingBytes = 0;
    for (const { packet } of this.waiting.splice(0)) this.send(packet);
  }
}
