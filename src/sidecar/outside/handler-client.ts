import * as http from "node:http";
import * as https from "node:https";
import { urlToHttpOptions } from "node:url";
import { type Context, MoleculerError, MoleculerServerError, QueueIsFullError } from "../../index";
import { collectBody } from "../http/json-body";
import type { Values } from "../json-values";
import type { SidecarSettings } from "../settings";
import { addOutboundTrace } from "../trace-context";

/** Milliseconds that an unused connection stays open: under gunicorn's 2 s, the shortest in use. */
const IDLE_TIMEOUT = 1500;

/**
 * Connections to one server, and requests under way or waiting in all. A call never waits for a
 * connection, because its handler may call back through the sidecar and need another.
 */
const LIMITS = {
  action: { connections: Infinity, pending: 10_000 },
  event: { connections: 32, pending: 100_000 },
};

type Kind = keyof typeof LIMITS;

/** Where one handler is. */
export interface Target {
  readonly kind: Kind;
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
  private readonly agents = new Map<string, http.Agent>();
  private readonly pending = { action: 0, event: 0 };
  private isClosed = false;

  constructor(private readonly settings: SidecarSettings) {}

  /** Whether some handler is at work. */
  get busy(): boolean {
    return this.pending.action + this.pending.event > 0;
  }

  /** Prepares requests to `url`, which the caller has checked. */
  target(kind: Kind, url: URL): Target {
    const key = `${kind} ${url.protocol}`;
    let agent = this.agents.get(key);
    if (agent === undefined) {
      const { Agent } = url.protocol === "https:" ? https : http;
      const maxSockets = LIMITS[kind].connections;
      agent = new Agent({ keepAlive: true, timeout: IDLE_TIMEOUT, maxSockets });
      this.agents.set(key, agent);
    }
    const { protocol, hostname, port, path, auth } = urlToHttpOptions(url);
    const options = { protocol, hostname, port, path, auth, agent, method: "POST" };
    return { kind, options, label: url.origin + url.pathname };
  }

  /** Sends `body`. The request is aborted with the call that `ctx` belongs to. */
  post(target: Target, body: Values, ctx: Context): Promise<Answer> {
    const { kind } = target;
    const { lifetime } = ctx;
    return new Promise((resolve, reject) => {
      if (lifetime?.reason !== undefined) throw lifetime.reason;
      if (this.isClosed) throw unreachable(target, new Error("the sidecar has stopped"));
      if (this.pending[kind] >= LIMITS[kind].pending) {
        const hint = `${LIMITS[kind].pending} requests are waiting for outside handlers.`;
        throw new QueueIsFullError({ action: ctx.action?.name ?? ctx.eventName }, hint);
      }
      const json = JSON.stringify(body);
      const headers = {
        "content-type": "application/json",
        "content-length": Buffer.byteLength(json),
        accept: "application/json",
      };
      addOutboundTrace(ctx, headers);
      // The agent decides on TLS.
      const request = http.request({ ...target.options, headers });

      let isPending = true;
      const settle = (): void => {
        if (isPending) this.pending[kind]--;
        isPending = false;
        lifetime?.offAbort(abort);
      };
      const abort = (reason: Error): void => {
        settle();
        request.destroy();
        reject(reason);
      };
      const broke = (error: Error): void => abort(unreachable(target, error));
      this.pending[kind]++;
      lifetime?.onAbort(abort);
      const { eventTimeout, maxBodySize } = this.settings;
      if (kind === "event" && eventTimeout > 0) {
        // It counts from the moment of connecting, so waiting for a turn costs an event nothing.
        request.setTimeout(eventTimeout, () => {
          if (!request.socket?.connecting) broke(new Error(`silent for ${eventTimeout} ms`));
        });
      }
      request.on("error", broke);
      request.on("response", (message) => {
        message.on("error", broke);
        const done = (bytes: Buffer): void => {
          settle();
          resolve({ message, bytes });
        };
        collectBody(message, maxBodySize, done, (error) => abort(badAnswer(target, error.message)));
      });
      request.on("upgrade", (_message, socket) => {
        socket.destroy();
        abort(badAnswer(target, "It switched protocols.", 101));
      });
      request.end(json);
    });
  }

  /** Ends every connection, and with it what is still under way or waiting. */
  close(): void {
    this.isClosed = true;
    for (const agent of this.agents.values()) {
      // A waiting request would otherwise take the place of each connection that closes.
      for (const queue of Object.values(agent.requests)) {
        for (const request of queue?.splice(0) ?? []) {
          (request as unknown as http.ClientRequest).emit(
            "error",
            new Error("the sidecar stopped"),
          );
        }
      }
      agent.destroy();
    }
  }
}
