import { AsyncResource } from "node:async_hooks";
import { Readable } from "node:stream";
import { MoleculerError } from "../../core/errors";
import { failStream } from "../../core/streams";
import type { Peer } from "../peer";
import { fromWireError } from "../../wire/wire-errors";
import {
  chunkOf,
  CREDIT_STEP,
  type Direction,
  errorOf,
  MIN_CHUNK_COST,
  opensText,
  type StreamPacket,
  takeMark,
} from "../../wire/stream-packets";

/** Bytes held for one slow reader. Only a peer without flow control can send so many. */
const MAX_BUFFERED = 64 * 1024 * 1024;

/** Packets held while an earlier one is missing. */
const MAX_OUT_OF_ORDER = 1024;

interface Held<T> {
  readonly value: T;
  readonly cost: number;
}

/** What becomes of an inbound stream. */
export interface InboundEvents {
  /** The first packet is here, and `stream` will yield what follows it. */
  opened(first: StreamPacket, stream: Readable): void;
  /** Nothing more is expected from the sender. */
  closed(error: Error | undefined): void;
}

/** Puts the packets of one stream in order, and hands their chunks to a `Readable` as it asks. */
export class InboundStream {
  /** Undefined until the first packet has come. */
  stream: Readable | undefined = undefined;
  /** The tick since which a packet has been missing. */
  gapSince: number | undefined = undefined;
  /** The tick at which its handler answered. */
  answeredAt: number | undefined = undefined;
  /** Bytes that have come and that the reader has not taken. */
  buffered = 0;
  private readonly early = new Map<number, Held<StreamPacket>>();
  private chunks: Held<unknown>[] = [];
  private taken = 0;
  private nextSeq = 0;
  private owed = 0;
  private wanted = false;
  private closed = false;
  /** The async context of the reader, which its listeners keep however the chunks arrive. */
  private scope: AsyncResource | undefined = undefined;

  constructor(
    readonly peer: Peer,
    private readonly of: Direction,
    private readonly id: string,
    private readonly events: InboundEvents,
  ) {}

  get hasGap(): boolean {
    return this.early.size > 0;
  }

  /** Takes a packet of `size` bytes. One that was seen before is ignored. */
  accept(packet: StreamPacket, size: number): void {
    const seq = packet.seq!;
    if (seq < this.nextSeq || this.early.has(seq)) return;
    const chunk = seq === 0 ? undefined : chunkOf(this.of, packet);
    // A peer that waits for credit counts the size that it sent, whatever the chunk turns out to be.
    const isSpelledOut = !this.peer.readsFrames && chunk instanceof Uint8Array;
    const cost = Math.max(isSpelledOut ? chunk.length : size, MIN_CHUNK_COST);
    // The parsed form of a JSON chunk is many times its size, so the bytes take its place.
    if (seq > 0) Object.assign(packet, this.of === "REQ" ? { params: chunk } : { data: chunk });
    this.buffered += cost;
    this.early.set(seq, { value: packet, cost });
    for (let next; !this.closed && (next = this.early.get(this.nextSeq));) {
      this.early.delete(this.nextSeq++);
      this.gapSince = undefined;
      this.process(next.value, next.cost);
    }
    if (this.buffered > MAX_BUFFERED) {
      this.break(
        `its reader is more than ${MAX_BUFFERED} bytes behind, and the sender cannot be slowed`,
      );
    } else if (this.early.size > MAX_OUT_OF_ORDER) {
      this.break(`more than ${MAX_OUT_OF_ORDER} packets came ahead of a missing one`);
    }
  }

  /** Fails the stream for a reason found here. */
  break(reason: string): void {
    const message = `A stream from node '${this.peer.nodeID}' broke: ${reason}.`;
    this.fail(new MoleculerError(message, 500, "STREAM_BROKEN"));
  }

  /** Gives the reader an error, and tells the sender to stop. */
  fail(error: Error): void {
    if (this.closed) return;
    this.stopSender(error);
    const { stream } = this;
    // A caller that was given the stream in this very tick has not attached its listeners yet.
    if (stream === undefined) return;
    const failSoon = (): unknown => setImmediate(failStream, stream, error);
    if (this.scope === undefined) failSoon();
    else this.scope.runInAsyncScope(failSoon);
  }

  private process(packet: StreamPacket, cost: number): void {
    if (packet.seq === 0) {
      this.buffered -= cost;
      this.events.opened(packet, this.open(packet));
    } else if (packet.stream === true) {
      this.chunks.push({ value: chunkOf(this.of, packet), cost });
      this.supply();
    } else {
      const error = errorOf(this.of, packet);
      if (error !== undefined) return this.fail(fromWireError(error, this.peer.nodeID));
      this.chunks.push({ value: END, cost });
      this.close(undefined);
      this.supply();
    }
  }

  private open(first: StreamPacket): Readable {
    const objectMode = takeMark(first, "$streamObjectMode") === true;
    this.stream = new Readable({
      objectMode,
      encoding: !objectMode && opensText(first) ? "utf8" : undefined,
      highWaterMark: objectMode ? 1 : CREDIT_STEP,
      read: (): void => {
        this.scope ??= new AsyncResource("IsomerStream");
        this.wanted = true;
        this.supply();
      },
      destroy: (error, done): void => {
        this.stopSender(error ?? undefined);
        done(error);
      },
    });
    // A peer's bad chunk must not crash a process whose handler has no error listener.
    return this.stream.on("error", () => {});
  }

  private supply(): void {
    const stream = this.stream!;
    while (this.wanted && this.taken < this.chunks.length) {
      const { value, cost } = this.chunks[this.taken++]!;
      if (this.taken * 2 >= this.chunks.length) {
        this.chunks = this.chunks.slice(this.taken);
        this.taken = 0;
      }
      this.buffered -= cost;
      this.owed += cost;
      if (value === null || value === undefined) continue;
      this.wanted = false;
      const push = (): boolean => stream.push(value === END ? null : value);
      if (this.scope!.runInAsyncScope(push)) this.wanted = true;
    }
    if (this.owed >= CREDIT_STEP && this.peer.readsFrames && !this.closed) {
      this.peer.outbox.trySend("CREDIT", { id: this.id, of: this.of, bytes: this.owed });
      this.owed = 0;
    }
  }

  private stopSender(error: Error | undefined): void {
    if (this.closed) return;
    if (this.peer.readsFrames) this.peer.outbox.trySend("STOP", { id: this.id, of: this.of });
    this.chunks = [];
    this.close(error);
  }

  private close(error: Error | undefined): void {
    this.closed = true;
    this.early.clear();
    this.events.closed(error);
  }
}

const END = Symbol("end");
