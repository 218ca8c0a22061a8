import type { Readable } from "node:stream";
import type { Activity } from "../../core/activity";
import type { Link } from "../link";
import type { Packets } from "../packets";
import type { Pings } from "../pings";
import type { Sweepable, Sweeper } from "../sweeper";
import type { Wire } from "../wire";
import { type InboundEvents, InboundStream } from "./inbound-stream";
import { type OutboundHost, OutboundStream } from "./outbound-stream";
import { CREDIT_STEP, type Direction, mark, type StreamPacket } from "./stream-packets";

/** Streams that may be coming in at once. */
const MAX_INBOUND = 10_000;

/** Bytes held for all the open streams whose senders cannot be slowed. */
const MAX_UNPACED = 256 * 1024 * 1024;

/** Closed streams that are remembered, so that their late packets are ignored. */
const MAX_REMEMBERED = 1000;

/** Unacknowledged bytes of one stream, and of all together. Redis drops a client that is 32 MB behind. */
const STREAM_WINDOW = 2 * 1024 * 1024;
const TOTAL_WINDOW = 8 * 1024 * 1024;

/** Sweeps that a missing packet, or the first reader of an answered call's stream, is waited for. */
const GAP_PATIENCE = 50;
const READER_PATIENCE = 10;

const keyOf = (link: Link, of: Direction, id: string): string => `${link.index} ${of} ${id}`;

/** Every stream between this node and others. A stream may outlive the call that opened it. */
export class Streams implements OutboundHost, Sweepable {
  private readonly inbound = new Map<string, InboundStream>();
  private readonly outbound = new Map<string, OutboundStream>();
  private readonly remembered = new Set<string>();

  constructor(
    readonly wire: Wire,
    readonly pings: Pings,
    private readonly sweeper: Sweeper,
    private readonly activity: Activity,
  ) {
    sweeper.add(this);
  }

  window(): number {
    return Math.max(2 * CREDIT_STEP, Math.min(STREAM_WINDOW, TOTAL_WINDOW / this.outbound.size));
  }

  /**
   * Sends `first` as the opening of a stream, then everything from `source`. Returns the ticket of
   * the opening, or throws if it cannot be sent.
   */
  send(link: Link, of: Direction, first: StreamPacket, source: Readable): number {
    first.stream = true;
    first.seq = 0;
    if (source.readableObjectMode) mark(first, this.wire.version, "$streamObjectMode", true);
    const ticket = link.send(of, first as never);
    const key = keyOf(link, of, first.id);
    const stream = new OutboundStream(link, of, first, source, this, () => {
      this.outbound.delete(key);
      this.activity.leave();
    });
    this.outbound.set(key, stream);
    this.opened();
    void stream.pump();
    return ticket;
  }

  /** Takes a packet of a stream. `expect` is asked about a new one, and may refuse it with undefined. */
  receive(
    link: Link,
    of: Direction,
    packet: StreamPacket,
    size: number,
    expect: () => InboundEvents | undefined,
  ): void {
    const { id } = packet;
    const key = keyOf(link, of, id);
    const known = this.inbound.get(key);
    if (known !== undefined) return known.accept(packet, size);
    // A Moleculer node retries under the same ID, so an opening is always new.
    if (packet.seq === 0) this.remembered.delete(key);
    else if (this.remembered.has(key)) return;
    const events = expect();
    if (events === undefined) {
      this.remember(key);
      if (link.framed) link.trySend("STOP", { id, of });
      return;
    }
    const stream = new InboundStream(link, of, id, {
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

  credit({ of, id, bytes }: Packets["CREDIT"], link: Link): void {
    this.outbound.get(keyOf(link, of, id))?.acknowledge(bytes);
  }

  stop({ of, id }: Packets["STOP"], link: Link): void {
    this.outbound.get(keyOf(link, of, id))?.stop();
  }

  /** Fails this node's ends of the streams of one call that run in one direction. */
  fail(link: Link, of: Direction, id: string, error: Error): void {
    this.outbound.get(keyOf(link, of, id))?.fail(error);
    this.inbound.get(keyOf(link, of, id))?.fail(error);
  }

  /** Notes that a call was answered, so that its stream is dropped if nobody starts to read it. */
  answered(link: Link, id: string): void {
    const stream = this.inbound.get(keyOf(link, "REQ", id));
    if (stream !== undefined) stream.answeredAt = this.sweeper.now;
  }

  /** Fails every stream shared with one node, or with any. */
  failAll(link: Link | undefined, error: (link: Link) => Error): void {
    for (const stream of [...this.inbound.values(), ...this.outbound.values()]) {
      if (link === undefined || stream.link === link) stream.fail(error(stream.link));
    }
  }

  sweep(now: number, overdue: Set<Link>): boolean {
    for (const { link } of this.outbound.values()) overdue.add(link);
    for (const inbound of this.inbound.values()) {
      const { stream, answeredAt } = inbound;
      overdue.add(inbound.link);
      if (inbound.hasGap && now - (inbound.gapSince ??= now) > GAP_PATIENCE) {
        inbound.break("one of its packets was lost");
      } else if (answeredAt !== undefined && now - answeredAt > READER_PATIENCE) {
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
    const unpaced = [...this.inbound.values()].filter(({ link }) => !link.framed);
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
    this.sweeper.wake();
  }

  private remember(key: string): void {
    this.remembered.add(key);
    if (this.remembered.size > MAX_REMEMBERED) {
      this.remembered.delete(this.remembered.values().next().value!);
    }
  }
}
