import type { IncomingHttpHeaders } from "node:http";
import type { Transform } from "node:stream";
import * as zlib from "node:zlib";
import { MoleculerClientError } from "../../index";
import { show } from "../json-values";

/** Undoes one `Content-Encoding`. */
export interface Inflater {
  readonly whole: (bytes: Buffer, options: { maxOutputLength: number }) => Buffer;
  readonly stream: () => Transform;
}

const UNZIP: Inflater = { whole: zlib.unzipSync, stream: zlib.createUnzip };
const INFLATERS = new Map<string, Inflater>([
  ["gzip", UNZIP],
  ["x-gzip", UNZIP],
  ["deflate", UNZIP],
  ["br", { whole: zlib.brotliDecompressSync, stream: zlib.createBrotliDecompress }],
]);

/** Undefined for a body that is not compressed. Throws 415 for an unknown encoding. */
export function inflaterFor(headers: IncomingHttpHeaders): Inflater | undefined {
  const encoding = headers["content-encoding"];
  if (encoding === undefined || /^(identity|utf-?8)?$/i.test(encoding)) return undefined;
  const inflater = INFLATERS.get(encoding.toLowerCase());
  if (inflater !== undefined) return inflater;
  const message = `The Content-Encoding ${show(encoding)} is not supported. Use gzip, deflate, br or none.`;
  throw new MoleculerClientError(message, 415, "UNSUPPORTED_ENCODING");
}
