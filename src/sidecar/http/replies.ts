import type { ServerResponse } from "node:http";
import { describeError, isErrorStatus } from "../error-envelope";
import type { Values } from "../json-values";

/** Answers with JSON text. */
export function reply(response: ServerResponse, status: number, json: string): void {
  response.writeHead(status, {
    "content-type": "application/json; charset=utf-8",
    "content-length": Buffer.byteLength(json),
  });
  const { req } = response;
  if (req.complete) return void response.end(json);
  // Closing on a client that is still sending would reset the connection before it reads this.
  response.write(json);
  req.on("end", () => response.end()).resume();
}

/** Answers with the error envelope, and with `beside` (meta, headers) if JSON can carry it. */
export function replyWithError(response: ServerResponse, thrown: unknown, beside?: Values): void {
  const error = describeError(thrown);
  const status = isErrorStatus(error.code) ? error.code : 500;
  let json: string;
  try {
    json = JSON.stringify({ error, ...beside });
  } catch {
    json = JSON.stringify({ error: { ...error, data: undefined } });
  }
  if (status === 401) response.setHeader("www-authenticate", "Bearer");
  reply(response, status, json);
}
