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

function count(word: string | undefined): number {
  const value = word === "" ? NaN : Number(word);
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new Error("its header is malformed");
}

/** Reads the fields from the words of the whole line. Throws if they are malformed. */
export function readLinkHeader(words: readonly string[]): LinkHeader {
  return {
    from: words[3]!,
    to: words[4]!,
    seq: count(words[5]),
    first: count(words[6]),
    ack: count(words[7]),
    time: count(words[8]),
    round: count(words[9]),
    echo: count(words[10]),
    flags: count(words[11]),
    info: count(words[12]),
    evictions: count(words[13]),
  };
}
