/** The first byte of a PUBLISH packet with QoS 0 that is not retained. */
const PUBLISH = 0x30;

/** Bytes from which a payload is written as it is, and not copied behind its header. */
const LARGE = 16 * 1024;

/**
 * Writes a PUBLISH packet with QoS 0, in one piece and at once. The library writes one in several
 * pieces and a tick later, which makes a lone call slower.
 */
export function writePublish(
  stream: { write(bytes: Buffer): unknown },
  isVersion5: boolean,
  topic: string,
  payload: Buffer,
): void {
  const topicSize = Buffer.byteLength(topic);
  const headSize = 2 + topicSize + Number(isVersion5);
  const isApart = payload.length >= LARGE;
  const packet = Buffer.allocUnsafe(5 + headSize + (isApart ? 0 : payload.length));
  let at = packet.writeUInt8(PUBLISH);
  // The remaining length, in groups of seven bits.
  for (let left = headSize + payload.length; left > 0; left >>>= 7) {
    packet[at++] = left > 127 ? (left & 127) | 128 : left;
  }
  at = packet.writeUInt16BE(topicSize, at);
  at += packet.write(topic, at);
  // It has no properties.
  if (isVersion5) packet[at++] = 0;
  if (!isApart) at += payload.copy(packet, at);
  stream.write(packet.subarray(0, at));
  if (isApart) stream.write(payload);
}
