// A packet is a header of six bytes, then a body. The header holds the XOR of its other five bytes,
// the length of the whole packet as four big-endian bytes, and the packet's type.

/** Bytes in a packet's header. */
export const HEADER_SIZE = 6;

/** The types of packet. Those from 32 on are Isomer's, and never go to a Moleculer node. */
export const TYPE = {
  EVENT: 1,
  REQ: 2,
  RES: 3,
  PING: 4,
  PONG: 5,
  GOSSIP_REQ: 6,
  GOSSIP_RES: 7,
  GOSSIP_HELLO: 8,
  FRAME: 32,
  /** A message on any other topic: the topic, a line feed, and the message. */
  MESSAGE: 33,
  CHALLENGE: 34,
  PROOF: 35,
  WELCOME: 36,
  REFUSAL: 37,
  /** Comes back on the same socket, and so shows that everything before it was read. */
  ECHO: 38,
  ADDRESSES: 39,
  BYE: 40,
} as const;

const checksum = (bytes: Buffer, at: number): number =>
  bytes[at + 1]! ^ bytes[at + 2]! ^ bytes[at + 3]! ^ bytes[at + 4]! ^ bytes[at + 5]!;

/** A whole packet. Text goes as UTF-8. */
export function writePacket(type: number, body: Buffer | string = ""): Buffer {
  const isText = typeof body === "string";
  const length = HEADER_SIZE + (isText ? Buffer.byteLength(body) : body.length);
  const packet = Buffer.allocUnsafe(length);
  packet.writeUInt32BE(length, 1);
  packet[5] = type;
  packet[0] = checksum(packet, 0);
  if (isText) packet.write(body, HEADER_SIZE);
  else packet.set(body, HEADER_SIZE);
  return packet;
}

/** Cuts the bytes of a socket into packets. It holds one unfinished packet at most. */
export class PacketReader {
  /** The start of a header that a chunk ended in. */
  private head: Buffer | undefined = undefined;
  private unfinished: { type: number; body: Buffer; filled: number } | undefined = undefined;

  /** `limit` is the bytes of the largest packet. `onPacket` may change it for the next one. */
  constructor(
    public limit: number,
    private readonly onPacket: (type: number, body: Buffer) => void,
  ) {}

  /** Throws if the bytes are no packets. The reader is of no use after that. */
  push(data: Buffer): void {
    const { head, unfinished } = this;
    const chunk = head === undefined ? data : Buffer.concat([head, data]);
    this.head = undefined;
    let at = 0;
    if (unfinished !== undefined) {
      at = chunk.copy(unfinished.body, unfinished.filled);
      unfinished.filled += at;
      if (unfinished.filled < unfinished.body.length) return;
      this.unfinished = undefined;
      this.onPacket(unfinished.type, unfinished.body);
    }
    while (chunk.length - at >= HEADER_SIZE) {
      const length = this.lengthAt(chunk, at);
      const type = chunk[at + 5]!;
      if (at + length > chunk.length) {
        const body = Buffer.allocUnsafe(length - HEADER_SIZE);
        this.unfinished = { type, body, filled: chunk.copy(body, 0, at + HEADER_SIZE) };
        return;
      }
      this.onPacket(type, chunk.subarray(at + HEADER_SIZE, (at += length)));
    }
    if (at < chunk.length) this.head = Buffer.from(chunk.subarray(at));
  }

  private lengthAt(chunk: Buffer, at: number): number {
    const length = chunk.readUInt32BE(at + 1);
    if (chunk[at] !== checksum(chunk, at) || length < HEADER_SIZE) {
      throw new Error("what it sent is no packet. Check that both nodes have 'tls', or neither");
    }
    if (length <= this.limit) return length;
    throw new Error(
      `it sent a packet of ${length} bytes, and the limit is ${this.limit}. Give every node the same 'maxPacketSize', and send large data as a stream`,
    );
  }
}
