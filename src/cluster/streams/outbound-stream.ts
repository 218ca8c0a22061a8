import { Readable } from "node:stream";
import { bodyOf, failStream, isHttpRequest } from "../../core/streams";
import type { Peer } from "../peer";
import type { Pings } from "../pings";
import type { Connection } from "../connection";
import { toWireError } from "../../wire/wire-errors";
import {
  CREDIT_STEP,
  type Direction,
  laterPacket,
  MIN_CHUNK_COST,
  type StreamPacket,
} from "../../wire/stream-packets";

/** Most bytes in one chunk. */
const MAX_CHUNK = 256 * 1024;

/** For an Isomer peer. Most such chunks fit within one read of a socket, and need no copying there. */
const BINARY_CHUNK = 16 * 1024;

/** Room left in a message for the fields around a chunk. */
const ENVELOPE = 2048;

/** Most milliseconds that a source's error waits until the peer has read the stream's opening. */
const ERROR_DELAY = 1000;

/** Milliseconds after which a pong counts as lost, so that the stream does not wait for ever. */
const PONG_TIMEOUT = 30_000;

/** What an outbound stream needs from its owner. */
export interface OutboundHost {
  readonly connection: Connection;
  readonly pings: Pings;
  /** Bytes that one stream may have sent and not yet had acknowledged. */
  window(): number;
}

/**
 * Sends a source's chunks, no faster than they are acknowledged. An Isomer peer sends credit as its
 * reader takes them. Any other peer is pinged, which at least keeps the server from overflowing.
 */
export class OutboundStream {
  private seq = 0;
  private unacknowledged = 0;
  private unpinged = 0;
  private resume: (() => void) | undefined = undefined;
  private closed = false;
  private readonly source: Readable;

  /** `first` is the packet that opened the stream. */
  constructor(
    readonly peer: Peer,
    private readonly of: Direction,
    private readonly first: StreamPacket,
    source: Readable,
    private readonly host: OutboundHost,
    private readonly onClose: () => void,
  ) {
    this.source = isHttpRequest(source) ? bodyOf(source) : source;
  }

  /** Never rejects. */
  async pump(): Promise<void> {
    const { source } = this;
    try {
      const iterable =
        Symbol.asyncIterator in source ? source : new Readable({ objectMode: true }).wrap(source);
      for await (const chunk of iterable as AsyncIterable<unknown>) {
        for (const piece of this.cut(chunk)) {
          while (!this.closed && this.unacknowledged >= this.host.window()) {
            await new Promise<void>((resolve) => (this.resume = resolve));
          }
          if (this.closed) return;
          this.send(piece);
        }
      }
      if (this.closed) return;
      this.peer.outbox.send(this.of, this.packet(null));
      this.close();
    } catch (error) {
      // Moleculer loses an error that comes with the opening, before its reader listens for one.
      if (!this.closed && !this.peer.readsFrames)
        await this.host.pings.ping(this.peer, ERROR_DELAY);
      this.fail(error as Error);
    }
  }

  acknowledge(bytes: number): void {
    this.unacknowledged = Math.max(0, this.unacknowledged - bytes);
    this.resume?.();
  }

  /** Ends the source with an error, and passes the error on to the reader. */
  fail(error: Error): void {
    if (this.closed) return;
    const wireError = toWireError(error, this.host.connection.nodeID);
    try {
      this.peer.outbox.send(this.of, this.packet(null, wireError));
    } catch {
      this.seq--;
      this.peer.outbox.trySend(this.of, this.packet(null, { ...wireError, data: undefined }));
    }
    this.close();
    failStream(this.source, error);
  }

  /** Ends the source quietly, because the reader wants no more. */
  stop(): void {
    if (this.closed) return;
    this.close();
    failStream(this.source);
  }

  private *cut(chunk: unknown): Iterable<unknown> {
    const { source, peer } = this;
    if (typeof chunk === "string" && !source.readableObjectMode) {
      chunk = Buffer.from(chunk);
    }
    if (!(chunk instanceof Uint8Array)) {
      if (chunk !== null && chunk !== undefined) yield chunk;
      return;
    }
    const { transporter, codec } = this.host.connection;
    // JSON spells a byte as up to four characters.
    const spelling = peer.readsFrames || codec.binary ? 1 : 4;
    const room = Math.max(transporter.maxPayload - ENVELOPE, transporter.maxPayload / 2);
    const most = peer.readsFrames && !source.readableObjectMode ? BINARY_CHUNK : MAX_CHUNK;
    const size = Math.floor(Math.min(room, most) / spelling);
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  }

  private send(piece: unknown): void {
    const { peer } = this;
    const isBytes = piece instanceof Uint8Array;
    try {
      if (isBytes && peer.readsFrames)
        peer.outbox.sendChunk(this.of, this.first.id, ++this.seq, piece);
      else peer.outbox.send(this.of, this.packet(piece));
    } catch (error) {
      // The number is free again, so that the packet that reports the error leaves no gap.
      this.seq--;
      throw error;
    }
    // The reader counts a chunk the same way, so that all credit comes back.
    const cost = Math.max(isBytes ? piece.length : peer.outbox.lastLength, MIN_CHUNK_COST);
    this.unacknowledged += cost;
    if (peer.readsFrames || (this.unpinged += cost) < CREDIT_STEP) return;
    const bytes = this.unpinged;
    this.unpinged = 0;
    void this.host.pings.ping(peer, PONG_TIMEOUT).then(() => this.acknowledge(bytes));
  }

  private packet(chunk: unknown, error?: object): never {
    return laterPacket(
      this.of,
      this.first,
      this.host.connection.version,
      ++this.seq,
      chunk,
      error,
    ) as never;
  }

  private close(): void {
    this.closed = true;
    this.resume?.();
    this.onClose();
  }
}
