import { isUtf8 } from "node:buffer";
import { TextDecoder } from "node:util";
import { MoleculerClientError } from "../../index";
import { show } from "../json-values";
import { syntaxErrorIndex } from "./json-syntax";

const CHARSET = /;\s*charset\s*=\s*"?([^\s";]+)/i;
const BOM = 0xfeff;

/** What the first bytes say of the encoding. JSON starts with ASCII, so a zero marks UTF-16. */
function markedCharset(bytes: Buffer): string | undefined {
  const first = bytes[0];
  const second = bytes[1];
  if (first === 0xef && second === 0xbb) return "utf-8";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : undefined;
}

/** A body as text, in the charset that it shows or names. Throws 400 or 415. */
export function decode(bytes: Buffer, contentType = ""): string {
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

/** Undefined for blank text. Throws 400, with the mistake's position. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    if (text.trim() === "") return undefined;
    throw malformed(text);
  }
}
