import type { Encoder } from "cbor-x";
import type { Serializer } from "../core/serializer";
import { type Format, portableValue } from "./portable-value";

const FORMAT: Format = { name: "CBOR", rich: true };

/**
 * Every value and character takes a byte or more, so only references, which the decoder cannot be
 * told to refuse, can make a packet larger than its bytes.
 */
function refuseExpansion(packet: unknown, bytes: number): void {
  const pending = [packet];
  let left = bytes;
  while (pending.length > 0) {
    const value = pending.pop();
    if (typeof value === "string") left -= value.length;
    else if (ArrayBuffer.isView(value)) left -= value.byteLength;
    else if (typeof value === "object" && value !== null) {
      const isCollection = Array.isArray(value) || value instanceof Set || value instanceof Map;
      for (const item of isCollection ? value.values() : Object.values(value)) {
        pending.push(item);
        left--;
      }
    }
    if (left < 0) throw new RangeError("The packet repeats its values through references.");
  }
}

/** CBOR, as Moleculer writes it. Bytes, dates, sets, typed arrays and BigInts keep their types. */
export class CborSerializer implements Serializer {
  readonly binary = true;
  private readonly encoder = new (require("cbor-x") as { Encoder: typeof Encoder }).Encoder({
    useRecords: false,
    variableMapSize: true,
    // A handler may change its bytes, and other listeners read the same message.
    copyBuffers: true,
    ...{ useTag259ForMaps: false },
  });

  serialize(packet: object): Buffer {
    return this.encoder.encode(portableValue(packet, FORMAT));
  }

  deserialize(data: Buffer): unknown {
    const packet: unknown = this.encoder.decode(data);
    refuseExpansion(packet, data.length);
    return packet;
  }
}
