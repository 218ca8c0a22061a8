import * as http from "node:http";
import * as https from "node:https";
import { urlToHttpOptions } from "node:url";
import { type Context, MoleculerError, MoleculerServerError, QueueIsFullError } from "../../index";
import { collectBody } from "../http/json-body";
import type { Values } from "../json-values";
import type { SidecarSettings } from "../settings";
import { addOutboundTrace } from "../trace-context";
import { Turns } from "./turns";

/** Milliseconds that an unused connection stays open: under gunicorn's 2 s, the shortest in use. */
const IDLE_TIMEOUT = 1500;

/** Calls, and events, that may be under way or waiting at once. */
const MAX_PENDING = { action: 10_000, event: 100_000 };

/**
 * Events that one server is sent at a time. Calls have no such limit: a handler may call back
 * through the sidecar, and would then wait for itself.
 */
const EVENTS_AT_ONCE = 32;

type Kind = keyof typeof MAX_PENDING;

/** Where one handler is. */
export interface Target {
  readonly kind: Kind;
  readonly origin: string;
  readonly options: http.RequestOptions;
  /** The URL without its credentials and query, for messages. */
  readonly label: string;
}

/** What a handler answered. */
export interface Answer {
  readonly message: http.IncomingMessage;
  readonly bytes: Buffer;
}

/** The error for an answer that is not what a handler must give. 502. */
export function badAnswer(target: Target, problem: string, status?: number): Error {
  const message = `The handler at ${target.label} gave a bad answer. ${problem}`;
  const error = new MoleculerError(message, 502, "BAD_GATEWAY", { url: target.label, status });
  // A proxy or a framework answers this way for a server that is restarting.
  error.retryable = status !== undefined && status >= 500;
  return error;
}

function unreachable({ label }: Target, error: NodeJS.ErrnoException): Error {
  const reason = error.code ?? error.message;
  const message = `The handler at ${label} did not answer (${reason}). Check that its server is running.`;
  return new MoleculerServerError(message, 502, "BAD_GATEWAY", { url: label, reason });
}

/** Posts to the handlers of registered services, over kept-alive connections. It follows no redirect. */
export class HandlerClient {
  private readonly plain = new http.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  private readonly secure = new https.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
  private readonly eventTurns = new Turns(EVENTS_AT_ONCE);
  private readonly pending = { action: 0, event: 0 };
  private isClosed = false;

  constructor(private readonly settings: SidecarSettings) {}

  /** Whether some handler is at work. */
  get busy(): boolean {
    return this.pending.action + this.pending.event > 0;
  }

  /** Prepares requests to `url`, which the caller has checked. */
  target(kind: Kind, url: URL): Target {
    const { protocol, hostname, port, path, auth } = urlToHttpOptions(url);
    const agent = protocol === "https:" ? this.secure : this.plain;
    const options = { protocol, hostname, port, path, auth, agent, method: "POST" };
    return { kind, origin: url.origin, options, label: url.origin + url.pathname };
  }

  /** Sends `body`. The request is aborted with the call that `ctx` belongs to. */
  async post(target: Target, body: Values, ctx: Context): Promise<Answer> {
    const { kind, origin } = target;
    if (this.pending[kind] >= MAX_PENDING[kind]) {
      const hint = `${MAX_PENDING[kind]} requests are waiting for outside handlers.`;
      throw new QueueIsFullError({ action: ctx.action?.name ?? ctx.eventName }, hint);
    }
    const json = JSON.stringify(body);
    this.pending[kind]++;
    try {
      if (kind === "action") return await this.send(target, json, ctx, 0);
      const { eventTimeout } = this.settings;
      return await this.eventTurns.run(origin, () => this.send(target, json, ctx, eventTimeout));
    } finally {
      this.pending[kind]--;
    }
  }

  /** Ends every connection, and fails what is still under way or waiting. */
  close(): void {
    this.isClosed = true;
    this.plain.destroy();
    this.secure.destroy();
  }

  private send(target: Target, json: string, ctx: Context, timeout: number): Promise<Answer> {
    const { lifetime } = ctx;
    return new Promise((resolve, reject) => {
      if (lifetime?.reason !== undefined) throw lifetime.reason;
      if (this.isClosed) throw unreachable(target, new Error("the sidecar has stopped"));
      const headers = {
        "content-type": "application/json",
        "content-length": Buffer.byteLength(json),
        accept: "application/json",
      };
      addOutboundTrace(ctx, headers);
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
      const broke = (error: Error): void => abort(unreachable(target, error));
      const expire = (): void => broke(new Error(`silent for ${timeout} ms`));
      const timer = timeout > 0 ? setTimeout(expire, timeout) : undefined;
      lifetime?.onAbort(abort);

      request.on("error", broke);
      request.on("response", (message) => {
        const done = (bytes: Buffer): void => {
          settle();
          resolve({ message, bytes });
        };
        const refuse = (error: Error): void => abort(badAnswer(target, error.message));
        collectBody(message.on("error", broke), this.settings.maxBodySize, done, refuse);
      });
      // Without a listener, Node closes the connection and reports nothing.
      request.on("upgrade", (_message, socket) => {
        socket.destroy();
        abort(badAnswer(target, "It switched protocols.", 101));
      });
      request.end(json);
    });
  }
}
