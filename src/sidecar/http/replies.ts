import type { ServerResponse } from "node:http";
import { describeError, isErrorStatus } from "../error-envelope";
import type { Values } from "../json-values";
import { outOfMemory, type Transfer, type Transfers } from "../limits/transfers";

const JSON_TYPE = "application/json; charset=utf-8";
/** Bytes that are written at a time. A shorter answer fits the socket's own buffers. */
const SLICE = 64 * 1024;

/** Answers with JSON text that is known to be short. */
export function reply(response: ServerResponse, status: number, json: string): void {
  response.writeHead(status, {
    "content-type": JSON_TYPE,
    "content-length": Buffer.byteLength(json),
  });
  const { req } = response;
  if (req.complete) return void response.end(json);
  // Closing on a client that is still sending would reset the connection before it reads this.
  response.write(json);
  req.on("end", () => response.end()).resume();
}

function failureOf(
  response: ServerResponse,
  thrown: unknown,
  beside?: Values,
): [status: number, json: string] {
  const error = describeError(thrown);
  const status = isErrorStatus(error.code) ? error.code : 500;
  if (status === 401) response.setHeader("www-authenticate", "Bearer");
  try {
    return [status, JSON.stringify({ error, ...beside })];
  } catch {
    return [status, JSON.stringify({ error: { ...error, data: undefined } })];
  }
}

/** Answers with the error envelope, for an error that is known to be short. */
export function replyWithError(response: ServerResponse, thrown: unknown): void {
  if (!response.headersSent) reply(response, ...failureOf(response, thrown));
}

/** Sends answers of any size, within the memory that unread answers may take. */
export class Replies {
  /** `patience` is the milliseconds for which a client may read nothing. */
  constructor(
    private readonly transfers: Transfers,
    readonly patience: number,
  ) {}

  /** Answers with JSON text, or with 503 if there is no memory to hold it. */
  send(response: ServerResponse, status: number, json: string): void {
    if (response.headersSent) return;
    if (json.length <= SLICE) return reply(response, status, json);
    const { transfers, patience } = this;
    const { socket } = response.req;
    if (socket.destroyed) return;
    const size = Buffer.byteLength(json);
    const transfer: Transfer = { bytes: 0, stalls: 0, patience, drop: () => socket.destroy() };
    if (!transfers.grow(transfer, size)) {
      const error = outOfMemory(`an answer of ${size} bytes, though the request was served`);
      // Trying again would run the action again.
      return replyWithError(response, Object.assign(error, { retryable: false }));
    }
    response.writeHead(status, { "content-type": JSON_TYPE, "content-length": size });
    response.once("close", () => transfers.end(transfer));
    writeSlices(response, Buffer.from(json), transfer);
  }

  /** Answers with the error envelope, and with `beside` (meta, headers) if JSON can carry it. */
  fail(response: ServerResponse, thrown: unknown, beside?: Values): void {
    if (!response.headersSent) this.send(response, ...failureOf(response, thrown, beside));
  }
}

/** One write would not tell a slow reader from one that has stalled. */
function writeSlices(response: ServerResponse, bytes: Buffer, transfer: Transfer): void {
  let at = 0;
  const next = (error?: Error | null): void => {
    if (error) return;
    transfer.stalls = 0;
    if (at >= bytes.length) response.end();
    else response.write(bytes.subarray(at, (at += SLICE)), next);
  };
  next();
}
