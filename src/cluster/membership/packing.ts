import { createHash } from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { DIGEST_LENGTH, MAX_CATALOG_SIZE, type PackedService } from "../../wire/catalog";

/** The name of a service's JSON text. */
export function digestOf(text: string | Buffer): string {
  return createHash("sha256").update(text).digest("base64url").slice(0, DIGEST_LENGTH);
}

/** Takes a service as INFO would carry it. */
export function packService(service: object): PackedService {
  const text = Buffer.from(JSON.stringify(service));
  const data = deflateRawSync(text).toString("base64");
  return { digest: digestOf(text), size: text.length, data };
}

/** The unchecked service in the joined pieces, and its size. Throws an error that quotes none of it. */
export function unpackService(digest: string, data: string): { service: unknown; size: number } {
  let text: Buffer;
  let service: unknown;
  try {
    text = inflateRawSync(Buffer.from(data, "base64"), { maxOutputLength: MAX_CATALOG_SIZE });
    service = JSON.parse(text.toString());
  } catch {
    throw new Error(`it is not deflated JSON of at most ${MAX_CATALOG_SIZE} bytes`);
  }
  if (digestOf(text) !== digest) throw new Error("it does not match its digest");
  return { service, size: text.length };
}
