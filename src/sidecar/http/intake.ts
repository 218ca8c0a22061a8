import type { Readable } from "node:stream";
import { MoleculerClientError, QueueIsFullError } from "../../index";
import { Shares } from "../limits/shares";
import type { SidecarSettings } from "../settings";
import type { Bodies } from "./bodies";
import type { Connection } from "./connections";
import type { Replies } from "./replies";
import type { Exchange, Serve } from "./router";
import { ENVELOPE, readEnvelope, readStream } from "./streams";

/** The part of the connections that may be at work, so that a probe always finds one. */
const AT_WORK = 0.95;
/** Bytes of heap that a body may take without counting; the number of requests bounds their sum. */
const UNCOUNTED = 4096;
/** Milliseconds after its answer in which a handler may still begin to read a stream. */
const LATE_READER = 1000;

type Routed = Exchange & { readonly serve: Serve };

/** The service that a request is for, or the first part of an event's name. */
function shareOf({ name }: Exchange): string {
  const dot = name.lastIndexOf(".");
  return dot === -1 ? name : name.slice(0, dot);
}

function full(exchange: Exchange, what: string, setting: string): Error {
  const hint = `Unanswered requests for '${shareOf(exchange) || "the registry"}' hold their whole share of the sidecar's ${what}. Try again later, or raise ${setting}.`;
  return new QueueIsFullError({ action: exchange.name || "registry" }, hint);
}

function cutShort({ message }: Error): Error {
  return new MoleculerClientError(`The request's stream broke: ${message}.`, 400, "STREAM_BROKEN");
}

/** Reads each request's body and has it served, within its service's share of the sidecar. */
export class Intake {
  private readonly requests: Shares;
  private readonly memory: Shares;

  constructor(
    settings: SidecarSettings,
    private readonly bodies: Bodies,
    private readonly replies: Replies,
  ) {
    this.requests = new Shares(Math.floor(settings.maxConnections * AT_WORK));
    this.memory = new Shares(settings.maxBuffered);
  }

  /** It may throw in place of answering. */
  take(exchange: Routed, connection: Connection): void {
    const { request, response } = exchange;
    if (request.headers[ENVELOPE] !== undefined) return this.takeStream(exchange, connection);
    this.bodies.collect(
      request,
      (bytes) => this.serve(exchange, connection, bytes),
      (error) => this.replies.fail(response, error),
    );
  }

  private takeStream(exchange: Routed, connection: Connection): void {
    const { request, response } = exchange;
    if (!/^(\/v1)?\/call\//.test(request.url!)) {
      const message = "Only a call can carry a stream. Leave out the header Isomer-Envelope.";
      throw new MoleculerClientError(message, 400, "STREAM_NOT_SUPPORTED");
    }
    const stream = (exchange.stream = readStream(request, this.bodies, cutShort));
    // A stream may take any time. Once nobody reads it, the rest is dropped under the usual limit.
    connection.awaited = undefined;
    stream.once("close", () => {
      if (!request.complete)
        Object.assign(connection, { awaited: response, since: performance.now() });
      request.resume();
    });
    this.serve(exchange, connection, undefined);
  }

  private serve(exchange: Routed, connection: Connection, bytes: Buffer | undefined): void {
    const { requests, memory, bodies } = this;
    const { request, response, stream } = exchange;
    const share = shareOf(exchange);
    if (!requests.allows(share, 1)) {
      stream?.destroy();
      return this.replies.fail(response, full(exchange, "connections", "SIDECAR_MAX_CONNECTIONS"));
    }
    let held = 0;
    const weigh = (weight: number): void => {
      if (weight <= UNCOUNTED) return;
      if (!memory.allows(share, weight)) throw full(exchange, "memory", "SIDECAR_MAX_BUFFERED");
      memory.take(share, (held = weight));
    };
    const finish = (): void => {
      connection.working--;
      requests.release(share, 1);
      if (held > 0) memory.release(share, held);
      if (stream !== undefined) closeIfUnread(stream);
    };
    const fail = (error: unknown): void => {
      finish();
      this.replies.fail(response, error);
    };
    connection.working++;
    requests.take(share, 1);
    try {
      let body: unknown;
      if (bytes === undefined) body = readEnvelope(request, bodies);
      else if (request.method === "POST") body = bodies.parse(bytes, request, weigh);
      const served = exchange.serve(exchange, body);
      if (served) served.then(finish, fail);
      else finish();
    } catch (error) {
      fail(error);
    }
  }
}

function closeIfUnread(stream: Readable): void {
  if (stream.destroyed) return;
  const isUnread = (): boolean => !stream.readableDidRead && stream.readableFlowing === null;
  const timer = setTimeout(() => isUnread() && stream.destroy(), LATE_READER).unref();
  stream.once("close", () => clearTimeout(timer));
}
