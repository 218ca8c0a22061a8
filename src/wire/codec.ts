import { messageOf, MoleculerError } from "../core/errors";
import type { Serializer } from "../core/serializer";
import { JsonSerializer } from "../serializers/json-serializer";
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

/** Applies the serializer. JSON stays text, so that a frame is converted to bytes only once. */
export class Codec {
  readonly text: boolean;
  /** Whether bytes inside a packet take about their own size. */
  readonly binary: boolean;

  constructor(private readonly serializer: Serializer) {
    this.text = serializer.constructor === JsonSerializer;
    this.binary = serializer.binary === true;
  }

  /** Throws an error that says which value cannot be sent. */
  encode(type: PacketType, packet: object): Encoded {
    try {
      return this.text ? JSON.stringify(packet) : this.serializer.serialize(packet, type);
    } catch (cause) {
      const message = `${subjectOf(type)} cannot be serialized: ${messageOf(cause).split("\n", 1)[0]}`;
      throw Object.assign(new MoleculerError(message, 500, "SERIALIZATION_ERROR"), { cause });
    }
  }

  /** Throws if `data` is malformed. */
  decode(type: PacketType, data: Encoded): unknown {
    if (this.text) return JSON.parse(typeof data === "string" ? data : data.toString());
    return this.serializer.deserialize(typeof data === "string" ? Buffer.from(data) : data, type);
  }
}
