/** Turns packets into bytes and back. Every node of a cluster must use the same one. */
export interface Serializer {
  /** The result is not changed by later calls. `type` is the packet's type, such as `"REQ"`. */
  serialize(packet: object, type: string): Buffer;
  /** Throws if `data` is malformed. */
  deserialize(data: Buffer, type: string): unknown;
  /** True if a `Buffer` inside a packet takes about its own size and comes back as bytes. */
  readonly binary?: boolean;
}
