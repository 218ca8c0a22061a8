import type { Packr } from "msgpackr";
import type { Serializer } from "../core/serializer";
import { type Format, portableValue } from "./portable-value";

const FORMAT: Format = { name: "MessagePack", rich: false };

/** MessagePack, as Moleculer writes it. Bytes and dates keep their types; a BigInt is refused. */
export class MsgPackSerializer implements Serializer {
  readonly binary = true;
  private readonly packr = new (require("msgpackr") as { Packr: typeof Packr }).Packr({
    useRecords: false,
    mapsAsObjects: true,
    variableMapSize: true,
    // References would let a small packet unfold into a huge or circular value.
    structuredClone: false,
    // Moleculer writes whole numbers above 32 bits, such as timestamps, as 64-bit integers.
    int64AsType: "number",
    // A handler may change its bytes, and other listeners read the same message.
    copyBuffers: true,
  });

  serialize(packet: object): Buffer {
    return this.packr.pack(portableValue(packet, FORMAT));
  }

  deserialize(data: Buffer): unknown {
    return this.packr.unpack(data);
  }
}
