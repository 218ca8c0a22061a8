import { createCipheriv, createDecipheriv, type Cipher, type CipherKey } from "node:crypto";
import * as zlib from "node:zlib";
import { MAX_MESSAGE_SIZE } from "../../core/transporter";
import { BrokerOptionsError } from "../common/errors";
import type { Broker } from "../common/forward";
import { parseByteString } from "../common/helpers";
import type { Middleware } from "../common/schema";

// Synchronous, because messages must leave and arrive in their order.
const METHODS = {
  deflate: [zlib.deflateSync, zlib.inflateSync],
  deflateRaw: [zlib.deflateRawSync, zlib.inflateRawSync],
  gzip: [zlib.gzipSync, zlib.gunzipSync],
} as const;

/** The first byte of a message, which says whether the rest is compressed. */
const PLAIN = Buffer.of(0);
const PACKED = Buffer.of(1);

/** A middleware that changes the bytes of every message, and drops those that it cannot read. */
function transcoding(
  name: string,
  encode: (data: Buffer) => Buffer,
  decode: (data: Buffer) => Buffer,
): Middleware {
  let logger: Broker["logger"];
  return {
    name,
    frames: true,
    created: (broker) => void (logger = broker.getLogger("transit")),
    transporterSend: (next) => (topic: string, data: Buffer, meta: unknown) =>
      next(topic, encode(data), meta),
    transporterReceive: (next) => (type: string, data: Buffer, socket: unknown) => {
      let decoded: Buffer;
      try {
        decoded = decode(data);
      } catch (error) {
        const fix = `Check that every node has the same ${name} middleware.`;
        return logger.error(`Dropped a ${type} message that cannot be read. ${fix}`, error);
      }
      return next(type, decoded, socket);
    },
  };
}

/** Compresses messages from `threshold` bytes (default `"1kb"`) with `method` (default `"deflate"`). */
export function Compression(
  options: { method?: keyof typeof METHODS; threshold?: string | number | null } = {},
): Middleware {
  const { method = "deflate", threshold = "1kb" } = options ?? {};
  if (!Object.hasOwn(METHODS, method)) {
    const choices = Object.keys(METHODS).join(", ");
    throw new BrokerOptionsError(`The compression method '${method}' is none of ${choices}.`);
  }
  const [pack, unpack] = METHODS[method];
  const least = parseByteString(threshold) ?? 0;
  const limit = { maxOutputLength: MAX_MESSAGE_SIZE };
  return transcoding(
    "Compression",
    (data) => Buffer.concat(data.length < least ? [PLAIN, data] : [PACKED, pack(data)]),
    (data) => (data[0] === PLAIN[0] ? data.subarray(1) : unpack(data.subarray(1), limit)),
  );
}

/** Encrypts every message with one key and one `iv`. Default `algorithm`: `"aes-256-cbc"`. */
export function Encryption(
  key: CipherKey,
  algorithm = "aes-256-cbc",
  iv: string | Buffer | null = null,
): Middleware {
  if (!key) throw new BrokerOptionsError("The Encryption middleware needs a key.");
  // A key or an IV of the wrong length fails here, and not with the first message.
  createCipheriv(algorithm, key, iv);
  const apply = (cipher: Pick<Cipher, "update" | "final">, data: Buffer): Buffer =>
    Buffer.concat([cipher.update(data), cipher.final()]);
  return transcoding(
    "Encryption",
    (data) => apply(createCipheriv(algorithm, key, iv), data),
    (data) => apply(createDecipheriv(algorithm, key, iv), data),
  );
}
