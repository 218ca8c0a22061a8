import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { MoleculerClientError } from "../../index";
import { replyWithError } from "./replies";

/** A client's connection. */
export interface Connection {
  /** When it opened, or its latest request began; on the `performance.now()` clock. */
  since: number;
  /** Its requests that have arrived and are being served. */
  working: number;
  /** The answer to a request whose body may still be on its way. */
  awaited: ServerResponse | undefined;
}

/** The part of the limit that is freed at once, so that not every new connection needs a search. */
const EVICTED = 0.02;

/**
 * Limits the clients' connections, and the time that a request's body may take. At the limit, those
 * that have waited longest without work make room. Node's own limits turn the newcomer away instead,
 * and cannot exempt a stream.
 */
export class Connections {
  private readonly all = new Map<Socket, Connection>();

  constructor(
    private readonly limit: number,
    private readonly requestTimeout: number,
  ) {}

  add(socket: Socket): void {
    if (this.all.size >= this.limit) this.makeRoom();
    if (this.all.size >= this.limit) return void socket.destroy();
    this.all.set(socket, { since: performance.now(), working: 0, awaited: undefined });
    socket.once("close", () => this.all.delete(socket));
  }

  /** Starts the clock for a request's body. Undefined if its connection has been closed. */
  begin(request: IncomingMessage, response: ServerResponse): Connection | undefined {
    const connection = this.all.get(request.socket);
    if (connection === undefined) return undefined;
    connection.since = performance.now();
    connection.awaited = response;
    return connection;
  }

  /** Ends the requests whose bodies are overdue. */
  expire(): void {
    const cutOff = performance.now() - this.requestTimeout;
    for (const [socket, connection] of this.all) {
      const { awaited, since } = connection;
      if (awaited === undefined || (since > cutOff && !awaited.req.complete)) continue;
      connection.awaited = undefined;
      if (awaited.req.complete) continue;
      if (!awaited.headersSent) {
        const message = `The request's body did not arrive within ${this.requestTimeout} ms. Send it faster, or raise SIDECAR_REQUEST_TIMEOUT.`;
        awaited.setHeader("connection", "close");
        replyWithError(awaited, new MoleculerClientError(message, 408, "REQUEST_TOO_SLOW"));
      }
      // A turn later, when the answer has left.
      setImmediate(() => socket.destroy());
    }
  }

  private makeRoom(): void {
    const idle = [...this.all].filter(([, { working }]) => working === 0);
    idle.sort(([, a], [, b]) => a.since - b.since);
    for (const [socket] of idle.slice(0, Math.ceil(this.limit * EVICTED))) {
      this.all.delete(socket);
      socket.destroy();
    }
  }
}
