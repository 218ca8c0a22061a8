import { combined, type Values } from "../core/records";
import { ACTION } from "./packet-values";
import type { RequestPacket, ResponsePacket, StreamReference, WireError } from "./packets";

/** A packet of either kind of stream. */
export type StreamPacket = RequestPacket | ResponsePacket;

/** Whether a stream runs with a request or with a response. */
export type Direction = StreamReference["of"];

/** A chunk counts for at least this many bytes, so that tiny ones cannot fill memory. */
export const MIN_CHUNK_COST = 256;

/** Bytes that a reader takes before it sends credit for them. */
export const CREDIT_STEP = 64 * 1024;

type Marked = { headers?: Values | null; meta?: Values | null };

/** Protocol 5 keeps a stream's marks in the headers, and protocol 4 in the meta. */
export function mark(packet: Marked, version: string, key: string, value: unknown): void {
  const field = version === "4" ? "meta" : "headers";
  packet[field] = { ...packet[field], [key]: value };
}

/** Reads a mark, and removes it so that handlers and callers never see it. */
export function takeMark(packet: Marked, key: string): unknown {
  const value = packet.headers?.[key] ?? packet.meta?.[key];
  delete packet.headers?.[key];
  delete packet.meta?.[key];
  return value;
}

/** Says in a stream's first packet what its chunks are. Text travels as UTF-8. */
export function describeSource(
  first: StreamPacket,
  version: string,
  source: { readableObjectMode?: boolean; readableEncoding?: string | null },
): void {
  if (source.readableObjectMode) mark(first, version, "$streamObjectMode", true);
  else if (source.readableEncoding) Object.assign(first, { text: true });
}

/** Whether the source of the stream that this packet opens yields strings. */
export function opensText(first: StreamPacket): boolean {
  return (first as { text?: unknown }).text === true;
}

/** The chunk in a packet. Bytes come back from JSON as `{ type: "Buffer", data }`. */
export function chunkOf(of: Direction, packet: StreamPacket): unknown {
  const chunk = of === "REQ" ? (packet as RequestPacket).params : (packet as ResponsePacket).data;
  const { type, data } = (chunk ?? {}) as Values;
  const isBytes = type === "Buffer" && Array.isArray(data) && data.every(Number.isInteger);
  return isBytes ? Buffer.from(data as number[]) : chunk;
}

/** The error that a stream's last packet reports, if any. */
export function errorOf(of: Direction, packet: StreamPacket): unknown {
  if (of === "REQ") return takeMark(packet, "$streamError");
  const { success, error } = packet as ResponsePacket;
  return success ? undefined : (error ?? {});
}

/** A packet after the first: a chunk, or with none the end, which may report an error. */
export function laterPacket(
  of: Direction,
  first: StreamPacket,
  version: string,
  seq: number,
  chunk: unknown,
  error?: WireError,
): StreamPacket {
  const common = { id: first.id, seq, stream: chunk !== null, meta: {} };
  if (of === "RES") {
    const action = { [ACTION]: (first as ResponsePacket)[ACTION] };
    return combined(common, { success: error === undefined, data: chunk, error, ...action });
  }
  const packet = combined(common, { action: (first as RequestPacket).action, params: chunk });
  if (error !== undefined) mark(packet, version, "$streamError", error);
  return packet;
}
