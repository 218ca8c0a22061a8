import type { Serializer } from "../core/serializer";

/** JSON in UTF-8; the default. A `Date` arrives as text, and a BigInt is refused. */
export class JsonSerializer implements Serializer {
  serialize(packet: object): Buffer {
    return Buffer.from(JSON.stringify(packet));
  }

  deserialize(data: Buffer): unknown {
    return JSON.parse(data.toString());
  }
}
