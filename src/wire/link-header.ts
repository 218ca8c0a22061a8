// The first line of a frame of format 2: `2 <kind> <sender>`, then these fields in this order.

/** The receiver is to answer at once. */
export const PROBE = 1;

/** In the round `echo`, the sender missed the frame after `ack`. */
export const GAP = 2;

/** The sender has too many events to handle, and wants no more for now. */
export const BUSY = 4;

/** How far a node has got with what it tells everyone, so that whoever missed some finds out. */
export interface Versions {
  /** The `seq` of its latest announcement; 0 before the first. */
  readonly info: number;
  /** How many EVICT packets it has sent. */
  readonly evictions: number;
}

/** What every frame on a link says of both directions. */
export interface LinkHeader extends Versions {
  /** The instance IDs of the sender and the receiver. The numbers belong to this pair. */
  readonly from: string;
  readonly to: string;
  /** The frame's number. In a frame of the kind `ack`, that of the last frame sent. */
  readonly seq: number;
  /** The oldest frame that the sender can still send again. */
  readonly first: number;
  /** The sender has every frame up to this one. */
  readonly ack: number;
  /** When the frame was filled, in milliseconds on the sender's own clock. */
  readonly time: number;
  /** Grows when the sender starts again from `first`, or wants proof that it is heard. */
  readonly round: number;
  /** The `round` of the last frame that the sender got. */
  readonly echo: number;
  /** The sum of `PROBE`, `GAP` and `BUSY`, as they apply. */
  readonly flags: number;
}

const NUMBERS = 9;

/** The most bytes that the fields take, beside the two instance IDs. */
export const LINK_HEADER_SIZE = 2 + NUMBERS * 17;

/** The fields as text, each after a space. */
export function writeLinkHeader(h: LinkHeader): string {
  return ` ${h.from} ${h.to} ${h.seq} ${h.first} ${h.ack} ${h.time} ${h.round} ${h.echo} ${h.flags} ${h.info} ${h.evictions}`;
}

const SPACE = 32;
const ZERO = 48;

/** Reads the fields from `line`, where a space stands at `start`. Throws if they are malformed. */
export function readLinkHeader(line: string, start: number): LinkHeader {
  const toStart = line.indexOf(" ", start + 1) + 1;
  const toEnd = start < 0 || toStart === 0 ? -1 : line.indexOf(" ", toStart);
  if (toEnd === -1) throw new Error("its header is malformed");
  let at = toEnd;
  // By hand, since `split` and `Number` would take a tenth of a lone call's time in this process.
  const count = (): number => {
    const first = ++at;
    let value = 0;
    for (let code; at < line.length && (code = line.charCodeAt(at)) !== SPACE; at++) {
      value = code >= ZERO && code <= ZERO + 9 ? value * 10 + (code - ZERO) : NaN;
    }
    if (at > first && value <= Number.MAX_SAFE_INTEGER) return value;
    throw new Error("its header is malformed");
  };
  return {
    from: line.slice(start + 1, toStart - 1),
    to: line.slice(toStart, toEnd),
    seq: count(),
    first: count(),
    ack: count(),
    time: count(),
    round: count(),
    echo: count(),
    flags: count(),
    info: count(),
    evictions: count(),
  };
}
