// Version 1 of the stored format.
//
//   event    isomer:1:<serializer>:<the fields of `StoredEvent`, in that serializer>
//   letter   isomer:1:<the fields of `Failure`, as JSON>\n<the event, byte for byte>
//   record   isomer:1:<JSON>
import { messageOf, MoleculerClientError } from "../core/errors";
import type { Mistakes } from "../core/mistakes";
import { isRecord, type Values } from "../core/records";
import type { Serializer } from "../core/serializer";
import { Serializers } from "../serializers";
import { Codec } from "../wire/codec";

const VERSION = "isomer:1:";
const COLON = 58;
const NEWLINE = 10;

/** The name of a serializer that is the user's own. */
const CUSTOM = "custom";

/** What travels with a durable event. */
export interface StoredEvent {
  id: string;
  event: string;
  /** The node that sent it. */
  sender: string;
  /** The payload. */
  data?: unknown;
  meta?: Values;
  headers?: Values;
  groups?: readonly string[];
  requestID?: string;
  parentID?: string | null;
  level?: number;
  caller?: string | null;
}

/** What a dead letter says of an error. */
export interface ErrorSummary {
  name: string;
  message: string;
  code?: number | string;
  type?: string;
  /** Left out if it is over 2 KB as JSON. */
  data?: unknown;
  stack?: string;
}

/** Why, where and when an event became a dead letter. */
export interface Failure {
  event: string;
  key?: string | undefined;
  group: string;
  pattern: string;
  attempts: number;
  error: ErrorSummary;
  nodeID: string;
  /** Milliseconds since 1970. */
  failedAt: number;
}

function unreadable(what: string, reason: string): Error {
  const message = `The stored ${what} cannot be read: ${reason}`;
  return new MoleculerClientError(message, 400, "UNREADABLE_EVENT");
}

const UNKNOWN_VERSION = "it was written by a newer version of Isomer, or by another program.";

/** Writes events with the broker's serializer, and reads those of any built-in one. */
export class EventCodec {
  private readonly prefix: Buffer;
  private readonly prefixText: string;
  private readonly writer: Codec;
  private readonly others = new Map<string, Serializer>();

  constructor(
    private readonly serializer: Serializer,
    mistakes: Mistakes,
  ) {
    const own = Object.entries(Serializers).find(([, Class]) => serializer.constructor === Class);
    this.prefixText = `${VERSION}${own?.[0] ?? CUSTOM}:`;
    this.prefix = Buffer.from(this.prefixText);
    this.writer = new Codec(serializer, mistakes);
  }

  /** Throws, or warns, of a value that cannot travel, as for any event. */
  encode(event: StoredEvent): Buffer {
    const encoded = this.writer.encode("EVENT", event);
    if (typeof encoded === "string") return Buffer.from(this.prefixText + encoded);
    return Buffer.concat([this.prefix, encoded]);
  }

  /** Throws an error that no retry can mend. */
  decode(body: Buffer): StoredEvent {
    const { prefix } = this;
    const isOwn = startsWith(body, prefix);
    const start = isOwn ? prefix.length : body.indexOf(COLON, VERSION.length) + 1;
    const serializer = isOwn ? this.serializer : this.other(body.toString("latin1", 0, start));
    let event: unknown;
    try {
      event = serializer.deserialize(body.subarray(start), "EVENT");
    } catch (error) {
      throw unreadable("event", messageOf(error));
    }
    if (isStoredEvent(event)) return event;
    throw unreadable("event", "its fields are not those of an event.");
  }

  private other(prefix: string): Serializer {
    if (!prefix.startsWith(VERSION)) throw unreadable("event", UNKNOWN_VERSION);
    const name = prefix.slice(VERSION.length, -1);
    if (!Object.hasOwn(Serializers, name)) {
      throw unreadable("event", "this node lacks the sender's serializer. Give both the same one.");
    }
    if (!this.others.has(name))
      this.others.set(name, new Serializers[name as keyof typeof Serializers]());
    return this.others.get(name)!;
  }
}

/** For so few bytes, a loop is quicker than `Buffer.compare`. */
function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  for (let at = 0; at < prefix.length; at++) if (bytes[at] !== prefix[at]) return false;
  return true;
}

function isStoredEvent(value: unknown): value is StoredEvent {
  return (
    isRecord(value) &&
    typeof value.id === "string" &&
    (value.meta === undefined || isRecord(value.meta)) &&
    (value.headers === undefined || isRecord(value.headers)) &&
    (value.groups === undefined || Array.isArray(value.groups))
  );
}

/** Text that takes at most `bytes` as JSON. */
function cut(text: string, bytes: number): string {
  let kept = text.slice(0, bytes);
  while (Buffer.byteLength(JSON.stringify(kept)) > bytes) kept = kept.slice(0, kept.length * 0.9);
  return kept;
}

function smallData(data: unknown): unknown {
  try {
    return Buffer.byteLength(JSON.stringify(data)) <= 2048 ? data : undefined;
  } catch {
    return undefined;
  }
}

/** Whatever was thrown, in at most 8 KB. */
export function summarize(thrown: unknown): ErrorSummary {
  const { name, code, type, data, stack } = isRecord(thrown) ? thrown : ({} as Values);
  const text = (value: unknown, bytes: number): string | undefined =>
    typeof value === "string" ? cut(value, bytes) : undefined;
  return {
    name: text(name, 128) ?? "Error",
    message: cut(messageOf(thrown), 2048),
    code: typeof code === "number" ? code : text(code, 128),
    type: text(type, 128),
    data: smallData(data),
    stack: text(stack, 3072),
  };
}

/** A record as text. */
export function encodeRecord(value: object): string {
  return VERSION + JSON.stringify(value);
}

/** Throws for a version that is not known. */
export function decodeRecord<T>(text: string): T {
  if (!text.startsWith(VERSION)) throw unreadable("record", UNKNOWN_VERSION);
  return JSON.parse(text.slice(VERSION.length)) as T;
}

/** A dead letter keeps its event's bytes, so that one which this node cannot read can be replayed. */
export function encodeLetter(failure: Failure, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`${encodeRecord(failure)}\n`), body]);
}

/** Throws for a version that is not known. */
export function decodeLetter(data: Buffer): { failure: Failure; body: Buffer } {
  const end = data.indexOf(NEWLINE);
  return { failure: decodeRecord(data.toString("utf8", 0, end)), body: data.subarray(end + 1) };
}
