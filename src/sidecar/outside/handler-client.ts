import * as http from "node:http";
import * as https from "node:https";
import type { Readable } from "node:stream";
import { urlToHttpOptions } from "node:url";
import { type Context, MoleculerError, MoleculerServerError } from "../../index";
import type { Bodies } from "../http/bodies";
import { addDeadline } from "../http/deadline";
import { ENVELOPE, openStream, type OutgoingStream } from "../http/streams";
import type { Values } from "../json-values";
import type { SidecarSettings } from "../settings";
import { addOutboundTrace } from "../trace-context";
import { Backlog, type Owed } from "./backlog";
import type { Programs } from "./programs";
import { Turns } from "./turns";

/** Milliseconds that an unused connection stays open: under gunicorn's 2 s, the shortest in use. */
const IDLE_TIMEOUT = 1500;

/**
 * Events of one service that its server is sent at a time. Calls have no such limit: a handler may
 * call back through the sidecar, and would then wait for itself.
 */
const EVENTS_AT_ONCE = 32;
/** Events that may wait for each call that may: most of them hold no connection. */
const EVENTS_PER_CALL = 10;

/** Where one handler is. */
export interface Target extends Owed {
  /** A job is a durable event or a scheduled run, whose pace the broker sets. */
  readonly kind: "action" | "event" | "job";
  readonly origin: string;
  readonly options: http.RequestOptions;
  /** The URL without its credentials and query, for messages. */
  readonly label: string;
  /** Milliseconds that it has to answer; 0 leaves that to the broker. */
  readonly timeout: number;
}

/** What a handler answered. */
export interface Answer {
  readonly message: http.IncomingMessage;
  /** Undefined if the body is a stream, which the receiver must read or destroy. */
  readonly bytes: Buffer | undefined;
}

/** The error for an answer that is not what a handler must give. 502. */
export function badAnswer(target: Target, problem: string, status?: number): MoleculerError {
  const message = `The handler at ${target.label} gave a bad answer. ${problem}`;
  const error = new MoleculerError(message, 502, "BAD_GATEWAY", { url: target.label, status });
  // A proxy or a framework answers this way for a server that is restarting.
  error.retryable = status !== undefined && status >= 500;
  return error;
}

/** The error for a handler that is down, or that dropped the connection. 502, retryable. */
export function unreachable({ label }: Target, error: NodeJS.ErrnoException): Error {
  const reason = error.code ?? error.message;
  const message = `The handler at ${label} did not answer (${reason}). Check that its server is running.`;
  return new MoleculerServerError(message, 502, "BAD_GATEWAY", { url: label, reason });
}

/** Posts to the handlers of registered services, over kept-alive connections. It follows no redirect. */
export class HandlerClient {
  private readonly plain = new http.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  private readonly secure = new https.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  private readonly eventTurns = new Turns(EVENTS_AT_ONCE);
  private readonly calls: Backlog;
  private readonly events: Backlog;
  private isClosed = false;

  constructor(
    readonly settings: SidecarSettings,
    readonly bodies: Bodies,
    private readonly programs: Programs,
  ) {
    this.calls = new Backlog(settings.maxPending, settings.maxBuffered);
    this.events = new Backlog(settings.maxPending * EVENTS_PER_CALL, settings.maxBuffered);
  }

  /** Whether some handler is at work. */
  get busy(): boolean {
    return !this.calls.isEmpty || !this.events.isEmpty;
  }

  /** Prepares requests to `url`, which the caller has checked. */
  target(kind: Target["kind"], service: string, url: URL, timeout = 0): Target {
    const { protocol, hostname, port, path, auth } = urlToHttpOptions(url);
    const agent = protocol === "https:" ? this.secure : this.plain;
    const options = { protocol, hostname, port, path, auth, agent, method: "POST" };
    const { origin, pathname } = url;
    return { kind, service, origin, options, label: origin + pathname, timeout, pending: 0 };
  }

  /** Sends `body`, with `stream` if there is one. The request is aborted with the work of `ctx`. */
  async post(target: Target, body: Values, ctx: Context, stream?: Readable): Promise<Answer> {
    const backlog = target.kind === "action" ? this.calls : this.events;
    const json = JSON.stringify(body);
    // The text, and the values that it was made from.
    const bytes = 2 * json.length;
    backlog.add(target, bytes, ctx.action?.name ?? ctx.eventName);
    try {
      if (target.kind !== "event") {
        return await this.send(target, json, ctx, stream && (await openStream(stream)));
      }
      const line = `${target.service} ${target.origin}`;
      return await this.eventTurns.run(line, () => this.send(target, json, ctx));
    } finally {
      backlog.remove(target, bytes);
    }
  }

  /** Ends every connection, and fails what is still under way or waiting. */
  close(): void {
    this.isClosed = true;
    this.plain.destroy();
    this.secure.destroy();
  }

  private send(
    target: Target,
    json: string,
    ctx: Context,
    stream?: OutgoingStream,
  ): Promise<Answer> {
    const { lifetime } = ctx;
    const { timeout, origin } = target;
    return new Promise((resolve, reject) => {
      if (lifetime?.reason !== undefined) throw lifetime.reason;
      if (this.isClosed) throw unreachable(target, new Error("the sidecar has stopped"));
      const headers = stream?.headers(json) ?? {
        "content-type": "application/json",
        "content-length": Buffer.byteLength(json),
        accept: "application/json",
      };
      addOutboundTrace(ctx, headers);
      addDeadline(ctx, headers);
      // The agent decides on TLS.
      const request = http.request({ ...target.options, headers });

      let isSettled = false;
      const settle = (): void => {
        isSettled = true;
        clearTimeout(timer);
        lifetime?.offAbort(abort);
      };
      const abort = (reason: Error): void => {
        if (isSettled) return;
        settle();
        request.destroy();
        reject(reason);
      };
      const broke = (error: Error): void => {
        if (!isSettled) this.programs.suspect(origin);
        abort(unreachable(target, error));
      };
      const expire = (): void => broke(new Error(`silent for ${timeout} ms`));
      const timer = timeout > 0 ? setTimeout(expire, timeout) : undefined;
      lifetime?.onAbort(abort);

      request.on("error", broke);
      request.on("response", (message) => {
        const done = (bytes?: Buffer): void => {
          settle();
          resolve({ message, bytes });
        };
        const refuse = (error: Error): void => {
          const isOurs = (error as MoleculerError).type === "SIDECAR_OVERLOADED";
          abort(isOurs ? error : badAnswer(target, error.message));
        };
        message.on("error", broke);
        if (message.headers[ENVELOPE] !== undefined && target.kind === "action") return done();
        // A handler may answer before it has read all that it was sent.
        if (stream) message.once("end", () => request.writableEnded || request.destroy());
        this.bodies.collect(message, done, refuse);
      });
      // Without a listener, Node closes the connection and reports nothing.
      request.on("upgrade", (_message, socket) => {
        socket.destroy();
        abort(badAnswer(target, "It switched protocols.", 101));
      });
      if (stream === undefined) return void request.end(json);
      request.once("close", () => request.writableEnded || letGo(ctx.stream!));
      stream.sendTo(request).catch((error: Error) => {
        if (request.destroyed) return;
        abort(error);
        request.destroy();
      });
    });
  }
}

/** Gives up on a stream. If it is a request to some HTTP server, that must still be answered. */
function letGo(stream: Readable): void {
  if (stream instanceof http.IncomingMessage && stream.method) {
    stream.removeAllListeners("readable").resume();
  } else stream.destroy();
}
