/*
 * A message with the header `Isomer-Envelope` is a stream: the header holds the JSON that would
 * have been its body, and the body holds bytes, or one JSON value a line. Calls, their answers and
 * the requests to handlers all take this form.
 */
import { once } from "node:events";
import type { IncomingMessage, OutgoingHttpHeaders, OutgoingMessage } from "node:http";
import { finished, PassThrough, Readable, Transform } from "node:stream";
import { MoleculerClientError, MoleculerError } from "../../index";
import type { Bodies } from "./bodies";
import { inflaterFor } from "./compression";
import { decode } from "./json-body";
import { Pieces } from "./pieces";

/** The header that marks a stream, as Node spells it. */
export const ENVELOPE = "isomer-envelope";

const BYTES = "application/octet-stream";
const LINES = "application/x-ndjson";
/** Characters in an envelope. Node takes 16 KiB of headers in all. */
const MAX_ENVELOPE = 15_000;
const NEWLINE = 10;

const ignore = (): void => undefined;
const isBytes = (chunk: unknown): chunk is Uint8Array | string =>
  typeof chunk === "string" || ArrayBuffer.isView(chunk);

/** Whether a client's `Accept` says that it can read a stream. */
export function acceptsStream({ headers: { accept = "" } }: IncomingMessage): boolean {
  return accept.includes(BYTES) || accept.includes(LINES);
}

/** A result as a `Readable`, if it is any kind of stream that a handler may return. */
export function asStream(result: unknown): Readable | undefined {
  if (typeof result !== "object" || result === null) return undefined;
  if (result instanceof Readable) return result;
  if (result instanceof Blob) return Readable.from(result.stream(), { objectMode: false });
  const isSource = "next" in result || "getReader" in result || "pipe" in result;
  return isSource && Symbol.asyncIterator in result
    ? Readable.from(result as AsyncIterable<unknown>)
    : undefined;
}

/** The JSON in a stream's header. Throws 400. */
export function readEnvelope({ headers }: IncomingMessage, bodies: Bodies): unknown {
  try {
    return bodies.parseText(decode(Buffer.from(headers[ENVELOPE] as string, "latin1")));
  } catch (error) {
    const { message } = error as Error;
    throw Object.assign(error as Error, {
      message: message.replace("The body", "The Isomer-Envelope header"),
    });
  }
}

function lineReader(bodies: Bodies): Transform {
  let pieces = new Pieces();
  const add = (piece: Buffer): void => {
    pieces.add(piece);
    if (pieces.size > bodies.maxSize) throw bodies.tooLarge();
  };
  const endLine = (): void => {
    const value = bodies.parseText(decode(pieces.join()));
    pieces = new Pieces();
    if (value === null) {
      const message =
        "A line of the stream is null, which no stream can hold. Wrap it in an object.";
      throw new MoleculerClientError(message, 400, "INVALID_BODY");
    }
    if (value !== undefined) reader.push(value);
  };
  const attempt = (work: () => void): Error | null => {
    try {
      work();
      return null;
    } catch (error) {
      return error as Error;
    }
  };
  const split = (chunk: Buffer): void => {
    let start = 0;
    for (let at; (at = chunk.indexOf(NEWLINE, start)) !== -1; start = at + 1) {
      add(chunk.subarray(start, at));
      endLine();
    }
    add(chunk.subarray(start));
  };
  const reader: Transform = new Transform({
    readableObjectMode: true,
    readableHighWaterMark: 1,
    transform: (chunk: Buffer, _encoding, done) => done(attempt(() => split(chunk))),
    flush: (done) => done(attempt(endLine)),
  });
  return reader;
}

/**
 * A message's body as bytes, or as values if it is NDJSON. It fails with `broken(error)` if the
 * message is cut short. Destroying it only lets go of the message. Throws 415.
 */
export function readStream(
  message: IncomingMessage,
  bodies: Bodies,
  broken: (error: Error) => Error,
): Readable {
  const inflater = inflaterFor(message.headers)?.stream();
  const isLines = message.headers["content-type"]?.toLowerCase().startsWith(LINES);
  const stream = (isLines ? lineReader(bodies) : new PassThrough()).on("error", ignore);
  const fail = (error?: Error | null): void => void (error && stream.destroy(broken(error)));
  finished(message, fail);
  stream.once("close", () => {
    message.unpipe();
    inflater?.destroy();
  });
  return (inflater ? message.pipe(inflater.on("error", fail)) : message).pipe(stream);
}

/** A stream that is ready to be sent. */
export interface OutgoingStream {
  /** The headers that announce it with this JSON. Throws if that is too long for a header. */
  headers(envelope: string): OutgoingHttpHeaders;
  /**
   * Writes the stream and ends `target`. Rejects if either fails, or if `target` takes nothing for
   * `patience` milliseconds; the caller then destroys both.
   */
  sendTo(target: OutgoingMessage, patience?: number): Promise<void>;
}

function headersFor(envelope: string, type: string): OutgoingHttpHeaders {
  const ascii = envelope.replace(
    /[^ -~]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  if (ascii.length <= MAX_ENVELOPE) return { "content-type": type, [ENVELOPE]: ascii };
  const message = `Params, meta and headers beside a stream may take ${MAX_ENVELOPE} characters of JSON, but take ${ascii.length}. Move the rest into the stream.`;
  throw new MoleculerError(message, 431, "ENVELOPE_TOO_LARGE");
}

async function drained(target: OutgoingMessage, patience: number | undefined): Promise<void> {
  const waiting = new AbortController();
  const giveUp = (): void => waiting.abort();
  const timer = patience === undefined ? undefined : setTimeout(giveUp, patience);
  if (target.destroyed) giveUp();
  try {
    await once(target.once("close", giveUp), "drain", { signal: waiting.signal });
  } finally {
    clearTimeout(timer);
    target.off("close", giveUp);
  }
}

/**
 * Prepares to send `source`. In object mode its first chunk decides: bytes and text go as they are,
 * and anything else as NDJSON. With `textAsLines`, text counts as a value too.
 */
export async function openStream(source: Readable, textAsLines = false): Promise<OutgoingStream> {
  // The caller decides what becomes of the source: it may be another server's request.
  const chunks = source.on("error", ignore).iterator({ destroyOnReturn: false });
  const first = source.readableObjectMode ? await chunks.next() : undefined;
  const isLines =
    first !== undefined &&
    (first.done || typeof first.value === "string" ? textAsLines : !isBytes(first.value));
  const encode = (chunk: unknown): Uint8Array | string => {
    if (isLines) return `${JSON.stringify(chunk)}\n`;
    if (isBytes(chunk)) return chunk;
    const message = "A stream that begins with bytes or text cannot go on with other values.";
    throw new MoleculerError(message, 500, "UNSERIALIZABLE_RESULT");
  };
  return {
    headers: (envelope) => headersFor(envelope, isLines ? LINES : BYTES),
    async sendTo(target, patience) {
      target.flushHeaders();
      for (let next = first ?? (await chunks.next()); !next.done; next = await chunks.next()) {
        if (!target.write(encode(next.value))) await drained(target, patience);
      }
      target.end();
    },
  };
}
