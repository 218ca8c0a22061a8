import { isUtf8 } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { TextDecoder } from "node:util";
import { MoleculerClientError } from "../../index";
import { show, type Values } from "../json-values";
import { syntaxErrorIndex } from "./json-syntax";

/** Deepest nesting of objects and lists in a body. */
const MAX_BODY_DEPTH = 128;

const CHARSET = /;\s*charset\s*=\s*"?([^\s";]+)/i;
const BOM = 0xfeff;

/**
 * Collects a request's or an answer's bytes. It calls `fail` with a 413 as soon as they are known
 * to exceed `limit`, and neither callback if the connection breaks.
 */
export function collectBody(
  message: IncomingMessage,
  limit: number,
  done: (bytes: Buffer) => void,
  fail: (error: Error) => void,
): void {
  if (Number(message.headers["content-length"]) > limit) return fail(tooLarge(limit));
  let chunks: Buffer[] | undefined = [];
  let size = 0;
  message.on("data", (chunk: Buffer) => {
    if (chunks === undefined) return;
    if ((size += chunk.length) <= limit) return void chunks.push(chunk);
    chunks = undefined;
    fail(tooLarge(limit));
  });
  message.on("end", () => {
    if (chunks !== undefined) done(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks, size));
  });
}

function tooLarge(limit: number): Error {
  const message = `The body is larger than ${limit} bytes. Send less, or raise SIDECAR_MAX_BODY_SIZE.`;
  return new MoleculerClientError(message, 413, "BODY_TOO_LARGE", { limit });
}

/** What the first bytes say of the encoding. JSON starts with ASCII, so a zero marks UTF-16. */
function markedCharset(bytes: Buffer): string | undefined {
  const first = bytes[0];
  const second = bytes[1];
  if (first === 0xef && second === 0xbb) return "utf-8";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : undefined;
}

function decode(bytes: Buffer, contentType = ""): string {
  const charset = markedCharset(bytes) ?? CHARSET.exec(contentType)?.[1]?.toLowerCase() ?? "utf-8";
  if (charset === "utf-8" && isUtf8(bytes)) {
    const text = bytes.toString();
    return text.charCodeAt(0) === BOM ? text.slice(1) : text;
  }
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(charset, { fatal: true });
  } catch {
    const message = `The charset ${show(charset)} is not known. Send UTF-8.`;
    throw new MoleculerClientError(message, 415, "UNSUPPORTED_ENCODING");
  }
  try {
    // Without `stream`, Node 20 and 22 read Windows-1252 as Latin-1, and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    const message = `The body is not valid ${charset.toUpperCase()}. Send UTF-8, or name the charset in Content-Type.`;
    throw new MoleculerClientError(message, 400, "INVALID_ENCODING");
  }
}

function malformed(text: string): Error {
  const position = syntaxErrorIndex(text);
  let line = 1;
  let start = 0;
  for (let at = text.indexOf("\n"); at !== -1 && at < position; at = text.indexOf("\n", start)) {
    line++;
    start = at + 1;
  }
  const column = position - start + 1;
  const found = position < text.length ? show(text[position]) : "end";
  const message = `The body is not valid JSON: unexpected ${found} at position ${position} (line ${line}, column ${column}).`;
  return new MoleculerClientError(message, 400, "INVALID_JSON", { position, line, column });
}

function isDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (levels === 0) return true;
  if (Array.isArray(value)) return value.some((item) => isDeeper(item, levels - 1));
  for (const key in value) if (isDeeper((value as Values)[key], levels - 1)) return true;
  return false;
}

/** Reads a body as JSON, whatever its content type; undefined if it is blank. Throws 400 or 415. */
export function parseBody(bytes: Buffer, { headers }: IncomingMessage): unknown {
  if (bytes.length === 0) return undefined;
  const compression = headers["content-encoding"];
  if (compression !== undefined && !/^(identity|utf-?8)?$/i.test(compression)) {
    const message = `The Content-Encoding ${show(compression)} is not supported. Send the body uncompressed.`;
    throw new MoleculerClientError(message, 415, "UNSUPPORTED_ENCODING");
  }
  const text = decode(bytes, headers["content-type"]);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    if (text.trim() === "") return undefined;
    throw malformed(text);
  }
  if (text.length > 2 * MAX_BODY_DEPTH && isDeeper(value, MAX_BODY_DEPTH)) {
    const message = `The body is nested more than ${MAX_BODY_DEPTH} levels deep.`;
    throw new MoleculerClientError(message, 400, "BODY_TOO_DEEP", { limit: MAX_BODY_DEPTH });
  }
  return value;
}
