import type { Readable } from "node:stream";
import type { Activity } from "../../core/activity";
import { BrokerDisconnectedError, RequestRejectedError } from "../../core/errors";
import type { Peer } from "../peer";
import type { Packets } from "../../wire/packets";
import type { Pings } from "../pings";
import type { Waiter, Ticker } from "../ticker";
import type { Connection } from "../connection";
import { type InboundEvents, InboundStream } from "./inbound-stream";
import { type OutboundHost, OutboundStream } from "./outbound-stream";
import {
  CREDIT_STEP,
  describeSource,
  type Direction,
  type StreamPacket,
} from "../../wire/stream-packets";

/** Streams that may be coming in at once. */
const MAX_INBOUND = 10_000;

/** Bytes held for all the open streams whose senders cannot be slowed. */
const MAX_UNPACED = 256 * 1024 * 1024;

/** Closed streams that are remembered, so that their late packets are ignored. */
const MAX_REMEMBERED = 1000;

/** Unacknowledged bytes of one stream, and of all together. Redis drops a client that is 32 MB behind. */
const STREAM_WINDOW = 2 * 1024 * 1024;
const TOTAL_WINDOW = 8 * 1024 * 1024;

/** Ticks that a missing packet, or the first reader of an answered call's stream, is waited for. */
const GAP_TIMEOUT = 50;
const READER_TIMEOUT = 10;

const keyOf = (peer: Peer, of: Direction, id: string): string => `${peer.index} ${of} ${id}`;

/** Every stream between this node and others. A stream may outlive the call that opened it. */
export class Streams implements OutboundHost, Waiter {
  private readonly inbound = new Map<string, InboundStream>();
  private readonly outbound = new Map<string, OutboundStream>();
  private readonly remembered = new Set<string>();

  constructor(
    readonly connection: Connection,
    readonly pings: Pings,
    private readonly ticker: Ticker,
    private readonly activity: Activity,
  ) {
    ticker.add(this);
  }

  /** How many streams this node is sending. */
  get sending(): number {
    return this.outbound.size;
  }

  window(): number {
    return Math.max(2 * CREDIT_STEP, Math.min(STREAM_WINDOW, TOTAL_WINDOW / this.outbound.size));
  }

  /**
   * Sends `first` as the opening of a stream, then everything from `source`. Returns the message number of
   * the opening, or throws if it cannot be sent.
   */
  send(peer: Peer, of: Direction, first: StreamPacket, source: Readable): number {
    first.stream = true;
    first.seq = 0;
    describeSource(first, this.connection.version, source);
    const message = peer.outbox.send(of, first as never);
    const key = keyOf(peer, of, first.id);
    const stream = new OutboundStream(peer, of, first, source, this, () => {
      this.outbound.delete(key);
      this.activity.leave();
    });
    this.outbound.set(key, stream);
    this.opened();
    void stream.pump();
    return message;
  }

  /** Takes a packet of a stream. `expect` is asked about a new one, and may refuse it with undefined. */
  receive(
    peer: Peer,
    of: Direction,
    packet: StreamPacket,
    size: number,
    expect: () => InboundEvents | undefined,
  ): void {
    const { id } = packet;
    const key = keyOf(peer, of, id);
    const known = this.inbound.get(key);
    if (known !== undefined) return known.accept(packet, size);
    // A Moleculer node retries under the same ID, so an opening is always new.
    if (packet.seq === 0) this.remembered.delete(key);
    else if (this.remembered.has(key)) return;
    const events = expect();
    if (events === undefined) {
      this.remember(key);
      if (peer.readsFrames) peer.outbox.trySend("STOP", { id, of });
      return;
    }
    const stream = new InboundStream(peer, of, id, {
      opened: (first, readable) => events.opened(first, readable),
      closed: (error) => {
        this.inbound.delete(key);
        this.remember(key);
        events.closed(error);
        this.activity.leave();
      },
    });
    this.inbound.set(key, stream);
    this.opened();
    if (this.inbound.size > MAX_INBOUND) stream.break(`${MAX_INBOUND} streams are open already`);
    else stream.accept(packet, size);
  }

  credit({ of, id, bytes }: Packets["CREDIT"], peer: Peer): void {
    this.outbound.get(keyOf(peer, of, id))?.acknowledge(bytes);
  }

  stop({ of, id }: Packets["STOP"], peer: Peer): void {
    this.outbound.get(keyOf(peer, of, id))?.stop();
  }

  /** Fails this node's ends of the streams of one call that run in one direction. */
  fail(peer: Peer, of: Direction, id: string, error: Error): void {
    this.outbound.get(keyOf(peer, of, id))?.fail(error);
    this.inbound.get(keyOf(peer, of, id))?.fail(error);
  }

  /** Notes that a call was answered, so that its stream is dropped if nobody starts to read it. */
  answered(peer: Peer, id: string): void {
    const stream = this.inbound.get(keyOf(peer, "REQ", id));
    if (stream !== undefined) stream.answeredAt = this.ticker.now;
  }

  /** Fails the streams shared with one peer, or with any: `all`, or those of this node's own calls. */
  endAll(reason: string, peer?: Peer, which: "ours" | "all" = "all"): void {
    type Stream = InboundStream | OutboundStream;
    const ending = (streams: Map<string, Stream>, ours: Direction): [string, Stream][] =>
      [...streams].filter(([key]) => which === "all" || key.split(" ", 2)[1] === ours);
    for (const [, stream] of [...ending(this.inbound, "RES"), ...ending(this.outbound, "REQ")]) {
      if (peer !== undefined && stream.peer !== peer) continue;
      const site = { action: "a stream", nodeID: stream.peer.nodeID };
      stream.fail(
        this.connection.isOpen
          ? new RequestRejectedError(site, reason)
          : new BrokerDisconnectedError(`A stream broke: ${reason}.`),
      );
    }
  }

  tick(now: number, owing: Set<Peer>): boolean {
    for (const { peer } of this.outbound.values()) owing.add(peer);
    for (const inbound of this.inbound.values()) {
      const { stream, answeredAt } = inbound;
      owing.add(inbound.peer);
      if (inbound.hasGap && now - (inbound.gapSince ??= now) > GAP_TIMEOUT) {
        inbound.break("one of its packets was lost");
      } else if (answeredAt !== undefined && now - answeredAt > READER_TIMEOUT) {
        inbound.answeredAt = undefined;
        const untouched = stream!.readableFlowing === null && !stream!.readableDidRead;
        if (untouched) inbound.break("its handler answered without reading it");
      }
    }
    this.shed();
    return this.inbound.size + this.outbound.size > 0;
  }

  /** Past the limit for all together, breaks the streams whose readers are furthest behind. */
  private shed(): void {
    const unpaced = [...this.inbound.values()].filter(({ peer }) => !peer.readsFrames);
    let total = 0;
    for (const stream of unpaced.sort((a, b) => a.buffered - b.buffered)) {
      if ((total += stream.buffered) <= MAX_UNPACED) continue;
      stream.break(
        `this node's readers are more than ${MAX_UNPACED} bytes behind in all, and the senders cannot be slowed`,
      );
    }
  }

  private opened(): void {
    this.activity.enter();
    this.ticker.wake();
  }

  private remember(key: string): void {
    this.remembered.add(key);
    if (this.remembered.size > MAX_REMEMBERED) {
      this.remembered.delete(this.remembered.values().next().value!);
    }
  }
}
