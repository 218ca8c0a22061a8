import type { Values } from "../core/records";
import type { Versions } from "./link-header";

/** An error as it crosses the wire. */
export interface WireError {
  name?: unknown;
  message?: unknown;
  code?: unknown;
  type?: unknown;
  data?: unknown;
  retryable?: unknown;
  nodeID?: unknown;
  stack?: unknown;
}

/** What requests and events say of the chain that they belong to. */
export interface ChainFields {
  id: string;
  meta?: Values | null;
  headers?: Values | null;
  level?: number | null;
  parentID?: string | null;
  requestID?: string | null;
  caller?: string | null;
  tracing?: boolean | null;
}

/** `seq` numbers the packets of a stream: 0 opens it, and `stream: false` ends it. */
export interface StreamFields {
  id: string;
  stream?: boolean | null;
  seq?: number | null;
}

/** A call, or a part of the stream that it carries. */
export interface RequestPacket extends ChainFields, StreamFields {
  action?: string;
  params?: unknown;
  timeout?: number | null;
}

/** An answer, or a part of the stream that it carries. */
export interface ResponsePacket extends StreamFields {
  success: boolean;
  data?: unknown;
  error?: WireError | null;
  meta?: Values | null;
  headers?: Values | null;
}

/** An event for the node that receives it. */
export interface EventPacket extends ChainFields {
  event: string;
  data?: unknown;
  groups?: readonly string[] | null;
  broadcast?: boolean | null;
}

/** What a node says of itself, beside its services. */
export interface Description extends Introduction {
  instanceID?: string | null;
  seq?: number | null;
  [field: string]: unknown;
}

/** A node's description of itself, with its services in full. */
export interface InfoPacket extends Description {
  services: readonly unknown[];
}

/** The part `index`, from 0, of the `count` parts of a service. */
export interface Piece {
  digest: string;
  index: number;
  count: number;
  data: string;
}

/** With `digests`, a node's description of itself. Any may carry services, or ask for them. */
export interface CatalogPacket extends Description {
  digests?: readonly string[] | null;
  pieces?: readonly Piece[] | null;
  /** More pieces follow unasked. */
  more?: unknown;
  want?: readonly string[] | null;
}

/** Names a stream: the ID of its call, and whether it runs with the request or the response. */
export interface StreamReference {
  id: string;
  of: "REQ" | "RES";
}

/** What an Isomer node says of itself in INFO, CATALOG and DISCOVER. It is unchecked. */
export interface Introduction {
  /** Isomer's extensions that the node understands. */
  capabilities?: unknown;
  instanceID?: unknown;
  /** The `site` of its transporter. */
  site?: unknown;
}

/** Every packet by type, without the `ver` and `sender` of its envelope. */
export interface Packets {
  DISCOVER: Introduction;
  INFO: InfoPacket;
  CATALOG: CatalogPacket;
  HEARTBEAT: { cpu?: number | null; versions?: (Versions & { instanceID: string }) | null };
  /** With `reconnected` it is meant for Moleculer alone, which then gives up its pending calls. */
  DISCONNECT: { reconnected?: unknown };
  PING: { id?: string | null; time: number };
  PONG: { id?: string | null; time: number; arrived: number };
  REQ: RequestPacket;
  RES: ResponsePacket;
  EVENT: EventPacket;
  /** The caller no longer waits for this call. */
  CANCEL: { id: string; timedOut?: boolean };
  /** The reader of a stream has taken this many more bytes. */
  CREDIT: StreamReference & { bytes: number };
  /** The reader of a stream wants no more. */
  STOP: StreamReference;
  /** Asks which of these calls the receiver is not working on. */
  CHECK: { ids: readonly string[] };
  /** The answer to CHECK. */
  MISSING: { ids: readonly string[] };
  /** Cache entries that match these patterns are out of date. `seq` counts its sender's, from 1. */
  EVICT: { patterns: readonly string[]; seq?: number | null };
}

/** The name of a kind of packet. */
export type PacketType = keyof Packets;

/** Whether a packet belongs to a stream. */
export function isStreamPacket({ stream, seq }: StreamFields): boolean {
  return stream === true || (typeof seq === "number" && seq > 0);
}
