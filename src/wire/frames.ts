// Frame format 1. A frame is the line `1 <kind> <sender>\n`, then a body of one of three kinds:
//   text   packets as JSON, one a line, each after its type's letter
//   sized  for each packet: its type's letter, its length as 4 big-endian bytes, its bytes
//   chunk  the line `["REQ" or "RES", id, seq]\n`, then the raw bytes of one stream chunk
import { MAX_NAME_LENGTH } from "../core/names";
import type { Encoded } from "./codec";
import type { PacketType } from "./packets";

/** What a node lists under `capabilities` in INFO to be sent these frames and the packets in them. */
export const FRAMES_CAPABILITY = "frames/1";

/** Whether the `capabilities` of a packet, which are unchecked, include frames. */
export function offersFrames(capabilities: unknown): boolean {
  return Array.isArray(capabilities) && capabilities.includes(FRAMES_CAPABILITY);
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
}

/** The most bytes that the first line of a frame from `sender` takes. */
export function headSizeOf(sender: string): number {
  return Buffer.byteLength(`1 chunk ${sender}\n`);
}

/** One frame of one packet or more, which are all text or all bytes. */
export function writeFrame(sender: string, packets: readonly FramedPacket[]): Encoded {
  if (typeof packets[0]!.data === "string") {
    let text = `1 text ${sender}`;
    for (const { type, data } of packets) text += `\n${LETTERS[type]}${data as string}`;
    return text;
  }
  const parts: Buffer[] = [Buffer.from(`1 sized ${sender}\n`)];
  for (const { type, data } of packets) {
    const prefix = Buffer.allocUnsafe(PACKET_OVERHEAD);
    prefix[0] = LETTERS[type].charCodeAt(0);
    prefix.writeUInt32BE(data.length, 1);
    parts.push(prefix, data as Buffer);
  }
  return Buffer.concat(parts);
}

/** A frame of its own for one chunk of a stream. */
export function writeChunkFrame(
  sender: string,
  of: "REQ" | "RES",
  id: string,
  seq: number,
  bytes: Uint8Array,
): Buffer {
  const head = `1 chunk ${sender}\n${JSON.stringify([of, id, seq])}\n`;
  return Buffer.concat([Buffer.from(head), bytes]);
}

/** Receives the contents of a frame, unchecked. */
export interface FrameVisitor {
  packet(type: DirectType, data: Encoded): void;
  chunk(of: unknown, id: unknown, seq: unknown, bytes: Buffer): void;
  /** A part that cannot be read; the parts around it are still visited. */
  fault(problem: string): void;
}

function lineEnd(data: Buffer, start: number): number {
  const length = data.subarray(start, start + MAX_LINE).indexOf(NEWLINE);
  if (length === -1) throw new Error("a header line is missing or too long");
  return start + length;
}

function visit(letter: number | undefined, data: Encoded, visitor: FrameVisitor): void {
  const type = TYPES[letter ?? 0];
  if (type === undefined) visitor.fault("a packet's type is unknown");
  else visitor.packet(type, data);
}

/** Reads a frame into the visitor that `open` gives for its sender. Throws if it cannot go on. */
export function readFrame(data: Buffer, open: (sender: unknown) => FrameVisitor | undefined): void {
  const headEnd = lineEnd(data, 0);
  const [version, kind, sender] = data.toString("utf8", 0, headEnd).split(" ");
  if (version !== "1") throw new Error("its format version is unknown");
  const visitor = open(sender);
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
