import { messageOf, MoleculerError } from "../core/errors";
import type { Mistakes } from "../core/mistakes";
import type { Serializer } from "../core/serializer";
import { JsonSerializer } from "../serializers/json-serializer";
import { ValueChecks } from "../serializers/value-checks";
import { type ValueVisitor, visitValues } from "./packet-values";
import type { PacketType } from "./packets";

/** An encoded packet: text under JSON, bytes under any other serializer. */
export type Encoded = string | Buffer;

/** Text up to this many characters is sized by its worst case, which saves a pass over it. */
const SHORT_TEXT = 256;

const SUBJECTS: Partial<Record<PacketType, string>> = {
  REQ: "The request",
  RES: "The response",
  EVENT: "The event",
  INFO: "The description of this node's services",
  CATALOG: "The description of this node",
};

const subjectOf = (type: PacketType): string => SUBJECTS[type] ?? `The ${type} packet`;

/** At least the bytes that an encoded packet takes. */
export function sizeOf(data: Encoded): number {
  if (typeof data !== "string") return data.length;
  return data.length <= SHORT_TEXT ? data.length * 3 : Buffer.byteLength(data);
}

/** The error for a packet that the server would refuse. */
export function tooLarge(type: PacketType, size: number, limit: number): Error {
  return new MoleculerError(
    `${subjectOf(type)} is too large: it takes ${size} bytes, and the server allows ${limit}. Send large data as a stream, or raise the server's limit.`,
    413,
    "PAYLOAD_TOO_LARGE",
    { size, limit },
  );
}

/** What a user's serializer returned, as a `Buffer`. */
function toBuffer(data: unknown): Buffer {
  if (Buffer.isBuffer(data)) return data;
  if (typeof data === "string") return Buffer.from(data);
  if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  throw new TypeError("The serializer's 'serialize' must return a Buffer, and cannot be async.");
}

/** Applies the serializer. JSON stays text, so that a frame is converted to bytes only once. */
export class Codec {
  readonly text: boolean;
  /** Whether bytes inside a packet take about their own size. */
  readonly binary: boolean;
  private readonly checks: ValueChecks | undefined;
  private readonly check: ValueVisitor = (value, root, place) =>
    this.checks!.check(value, root, place);

  /** Without `mistakes`, values that the serializer would change are not looked for. */
  constructor(
    private readonly serializer: Serializer,
    mistakes?: Mistakes,
  ) {
    this.checks = mistakes && new ValueChecks(serializer, mistakes);
    this.text = serializer.constructor === JsonSerializer;
    this.binary = serializer.binary === true;
  }

  /** Throws an error that says which value cannot be sent. */
  encode(type: PacketType, packet: object): Encoded {
    try {
      if (this.checks !== undefined) visitValues(type, packet, this.check);
      return this.text ? JSON.stringify(packet) : toBuffer(this.serializer.serialize(packet, type));
    } catch (cause) {
      const reason = this.findRefusal(type, packet) ?? messageOf(cause).split("\n", 1)[0];
      const message = `${subjectOf(type)} cannot be serialized: ${reason}`;
      throw Object.assign(new MoleculerError(message, 500, "SERIALIZATION_ERROR"), { cause });
    }
  }

  /** Throws if `data` is malformed. */
  decode(type: PacketType, data: Encoded): unknown {
    if (this.text) return JSON.parse(typeof data === "string" ? data : data.toString());
    return this.serializer.deserialize(typeof data === "string" ? Buffer.from(data) : data, type);
  }

  /** A serializer's own error does not say where the value is. */
  private findRefusal(type: PacketType, packet: object): string | undefined {
    let reason: string | undefined;
    try {
      visitValues(type, packet, (...part) => void (reason ??= this.checks?.findRefusal(...part)));
    } catch {
      // A getter or a `toJSON` threw, and that is the reason.
    }
    return reason;
  }
}
