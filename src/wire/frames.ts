// A frame of format 1 is the line `1 <kind> <sender>\n`, then a body of one of three kinds:
//   text   packets as JSON, one a line, each after its type's letter
//   sized  for each packet: its type's letter, its length as 4 big-endian bytes, its bytes
//   chunk  the line `["REQ" or "RES", id, seq]\n`, then the raw bytes of one stream chunk
// Format 2 has the same bodies, a link's header in its first line, and the kind `ack` with no body.
import { isName, MAX_NAME_LENGTH } from "../core/names";
import { CATALOGS } from "./catalog";
import type { Encoded } from "./codec";
import { LINK_HEADER_SIZE, type LinkHeader, readLinkHeader, writeLinkHeader } from "./link-header";
import type { PacketType } from "./packets";

/** How one node speaks to another: in Moleculer's packets, in frames of format 1, or over a link. */
export type Dialect = "packets" | "frames" | "link";

const FRAMES = "frames/1";
const LINKS = "links/1";

/** What a node lists under `capabilities`, to be sent frames, the packets in them, and CATALOG. */
export function capabilitiesOf(keepsLinks: boolean): string[] {
  return keepsLinks ? [FRAMES, LINKS, CATALOGS] : [FRAMES, CATALOGS];
}

/** The best dialect that this node shares with the sender of an INFO or DISCOVER, whose fields are unchecked. */
export function dialectOf(
  { capabilities, instanceID }: { capabilities?: unknown; instanceID?: unknown },
  keepsLinks: boolean,
): Dialect {
  if (!Array.isArray(capabilities)) return "packets";
  if (keepsLinks && capabilities.includes(LINKS) && isName(instanceID)) return "link";
  return capabilities.includes(FRAMES) ? "frames" : "packets";
}

const LETTERS = {
  REQ: "Q",
  RES: "R",
  EVENT: "E",
  PING: "P",
  PONG: "O",
  CANCEL: "X",
  CREDIT: "C",
  STOP: "S",
  CHECK: "K",
  MISSING: "M",
} as const satisfies Partial<Record<PacketType, string>>;

/** The packets that go to one node, and so can travel in a frame. */
export type DirectType = keyof typeof LETTERS;

const TYPES: (DirectType | undefined)[] = [];
for (const [type, letter] of Object.entries(LETTERS))
  TYPES[letter.charCodeAt(0)] = type as DirectType;

/** Most bytes that a frame adds for each packet. */
export const PACKET_OVERHEAD = 5;

const NEWLINE = 10;
const MAX_LINE = MAX_NAME_LENGTH * 6 + 64;

/** An encoded packet on its way into a frame. */
export interface FramedPacket {
  readonly type: DirectType;
  readonly data: Encoded;
  /** The ID of a request that can still be taken out of its frame. */
  readonly id?: string;
}

/** The most bytes that a frame's first line takes. On a link, `instanceIDs` are the two, joined. */
export function headSizeOf(sender: string, instanceIDs?: string): number {
  const size = Buffer.byteLength(`1 chunk ${sender}${instanceIDs ?? ""}\n`);
  return instanceIDs === undefined ? size : size + LINK_HEADER_SIZE;
}

function withPackets(format: 1 | 2, fields: string, packets: readonly FramedPacket[]): Encoded {
  if (typeof packets[0]?.data === "string") {
    let text = `${format} text ${fields}`;
    for (const { type, data } of packets) text += `\n${LETTERS[type]}${data as string}`;
    return text;
  }
  const parts: Buffer[] = [Buffer.from(`${format} sized ${fields}\n`)];
  for (const { type, data } of packets) {
    const prefix = Buffer.allocUnsafe(PACKET_OVERHEAD);
    prefix[0] = LETTERS[type].charCodeAt(0);
    prefix.writeUInt32BE(data.length, 1);
    parts.push(prefix, data as Buffer);
  }
  return Buffer.concat(parts);
}

/** A frame of format 1. Its packets are all text or all bytes. */
export function writeFrame(sender: string, packets: readonly FramedPacket[]): Encoded {
  return withPackets(1, sender, packets);
}

const chunkLine = (of: "REQ" | "RES", id: string, seq: number): string =>
  `${JSON.stringify([of, id, seq])}\n`;

/** The body of a frame for one chunk of a stream. It holds a copy of the bytes. */
export function chunkBody(of: "REQ" | "RES", id: string, seq: number, bytes: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(chunkLine(of, id, seq)), bytes]);
}

/** A frame of format 1 for one chunk of a stream. */
export function writeChunkFrame(
  sender: string,
  of: "REQ" | "RES",
  id: string,
  seq: number,
  bytes: Uint8Array,
): Buffer {
  return Buffer.concat([Buffer.from(`1 chunk ${sender}\n${chunkLine(of, id, seq)}`), bytes]);
}

/** A frame of format 2, with packets, a `chunkBody`, or nothing but its header. */
export function writeLinkFrame(
  sender: string,
  header: LinkHeader,
  content: readonly FramedPacket[] | Buffer | undefined,
): Encoded {
  const fields = sender + writeLinkHeader(header);
  if (content === undefined) return `2 ack ${fields}\n`;
  if (!Buffer.isBuffer(content)) return withPackets(2, fields, content);
  return Buffer.concat([Buffer.from(`2 chunk ${fields}\n`), content]);
}

/** Receives the contents of a frame, unchecked. */
export interface FrameVisitor {
  packet(type: DirectType, data: Encoded): void;
  chunk(of: unknown, id: unknown, seq: unknown, bytes: Buffer): void;
  /** A part that cannot be read; the parts around it are still visited. */
  fault(problem: string): void;
}

function lineEnd(data: Buffer, start: number): number {
  const end = data.indexOf(NEWLINE, start);
  if (end === -1 || end - start >= MAX_LINE)
    throw new Error("a header line is missing or too long");
  return end;
}

function visit(letter: number | undefined, data: Encoded, visitor: FrameVisitor): void {
  const type = TYPES[letter ?? 0];
  if (type === undefined) visitor.fault("a packet's type is unknown");
  else visitor.packet(type, data);
}

/** Gives the visitor for a frame's body, or nothing to skip it. `size` is 0 if it has no body. */
export type FrameOpener = (
  sender: unknown,
  header: LinkHeader | undefined,
  size: number,
) => FrameVisitor | undefined;

/** Reads a frame into the visitor that `open` gives. Throws if it cannot go on. */
export function readFrame(data: Buffer, open: FrameOpener): void {
  const headEnd = lineEnd(data, 0);
  const line = data.toString("utf8", 0, headEnd);
  const format = line[1] === " " ? line[0] : undefined;
  if (format !== "1" && format !== "2") throw new Error("its format version is unknown");
  const kindEnd = line.indexOf(" ", 2);
  const senderEnd = line.indexOf(" ", kindEnd + 1);
  const kind = line.slice(2, kindEnd);
  const sender =
    kindEnd === -1 ? undefined : line.slice(kindEnd + 1, senderEnd === -1 ? undefined : senderEnd);
  const header = format === "2" ? readLinkHeader(line, senderEnd) : undefined;
  const visitor = open(sender, header, kind === "ack" ? 0 : data.length);
  if (visitor === undefined) return;
  let at = headEnd + 1;
  if (kind === "text") {
    const text = data.toString("utf8", at);
    for (let start = 0, end; start < text.length; start = end + 1) {
      end = text.indexOf("\n", start);
      if (end === -1) end = text.length;
      visit(text.charCodeAt(start), text.slice(start + 1, end), visitor);
    }
  } else if (kind === "sized") {
    while (at < data.length) {
      const start = at + PACKET_OVERHEAD;
      const end = start > data.length ? Infinity : start + data.readUInt32BE(at + 1);
      if (end > data.length) throw new Error("it ends in the middle of a packet");
      visit(data[at], data.subarray(start, end), visitor);
      at = end;
    }
  } else if (kind === "chunk") {
    const end = lineEnd(data, at);
    const [of, id, seq] = JSON.parse(data.toString("utf8", at, end)) as unknown[];
    visitor.chunk(of, id, seq, data.subarray(end + 1));
  } else throw new Error("its kind is unknown");
}
