import { finished, PassThrough, Readable } from "node:stream";
import { ReadableStream } from "node:stream/web";

/** Whether `value` is a readable stream, from Node or from a compatible library. */
export function isStream(value: unknown): value is Readable {
  const candidate = value as Partial<Readable> | null | undefined;
  return typeof candidate?.pipe === "function" && typeof candidate.on === "function";
}

/** The members by which the other kinds of stream are known, in whichever realm they were made. */
interface Streamable {
  [Symbol.asyncIterator]?: unknown;
  next?: unknown;
  getReader?: unknown;
  /** A `Blob` has these two. */
  stream?: unknown;
  slice?: unknown;
  /** Nest's `StreamableFile` has these two. */
  getStream?: unknown;
  getHeaders?: unknown;
}

/** Whether `value` is a stream, a web stream, an async generator, a `Blob` or a `StreamableFile`. */
export function isStreamable(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (isStream(value)) return true;
  const candidate = value as Streamable;
  if (candidate[Symbol.asyncIterator] !== undefined) {
    if (typeof (candidate.next ?? candidate.getReader) === "function") return true;
    // The page of an API client can be iterated too, but it is sent for its fields.
    return Object.keys(value).length === 0 && !("toJSON" in value);
  }
  if (typeof candidate.stream === "function") return typeof candidate.slice === "function";
  return typeof candidate.getStream === "function" && typeof candidate.getHeaders === "function";
}

/** A value that `isStreamable` accepts as a `Readable`: a file as bytes, any other chunk by chunk. */
export function toStream(value: unknown): Readable {
  if (isStream(value)) return value;
  if (value instanceof ReadableStream) return Readable.fromWeb(value, { objectMode: true });
  const source = value as AsyncIterable<unknown> | Blob | { getStream(): Readable };
  if (Symbol.asyncIterator in source) return Readable.from(source);
  if ("getStream" in source) return source.getStream();
  return Readable.from(source.stream(), { objectMode: false });
}

/** Whether an HTTP server is receiving this stream. Destroying it would lose the response. */
export function isHttpRequest(stream: Readable): boolean {
  return "httpVersion" in stream && Boolean((stream as { method?: unknown }).method);
}

/** A stream of an HTTP request's body that may be destroyed: the rest is then read and dropped. */
export function bodyOf(request: Readable): Readable {
  const body = new PassThrough();
  muteErrors(body);
  finished(request, (error) => error && body.destroy(error));
  body.once("close", () => request.unpipe(body).resume());
  return request.pipe(body);
}

/** Keeps a stream's failure from crashing the process while nobody listens for it. */
export function muteErrors(stream: Readable): Readable {
  stream.on("error", () => {});
  return stream;
}

/**
 * Destroys a stream with an error, which cannot crash the process if nobody listens for it. An HTTP
 * request's readers get the error, but its socket stays open for the response.
 */
export function failStream(stream: Readable, error?: Error): void {
  muteErrors(stream);
  if (!isHttpRequest(stream)) return void stream.destroy(error);
  if (error !== undefined) stream.emit("error", error);
  stream.unpipe().resume();
}
