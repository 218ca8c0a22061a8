import { connect as connectPlain, isIP, type Socket } from "node:net";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import type { Redis, RedisOptions as ClientOptions } from "ioredis";
import { messageOf } from "../core/errors";
import { bypassParserPool } from "./whole-strings";

/** Where a server or a sentinel listens. */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** An endpoint as `host:port`. */
export function addressOf({ host, port }: Endpoint): string {
  return `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
}

// A client serves one connection and is then thrown away, so nothing stale is ever sent again.
const ONE_CONNECTION: ClientOptions = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  autoResubscribe: false,
  autoResendUnfulfilledCommands: false,
  monitor: false,
  keyPrefix: "",
  // The caller times the attempt. These would leave timers behind, or cost round trips.
  connectTimeout: 0,
  disconnectTimeout: 0,
  socketTimeout: undefined,
  enableReadyCheck: false,
  disableClientInfo: true,
};

/**
 * Opens the socket for `ioredis`. Its own connector hears one error only, and ends a socket gently.
 * A TLS handshake that is ended half-way draws an alert from the server, and that second error
 * would be an uncaught exception.
 */
class Connector {
  private socket: Socket | undefined;

  constructor(private readonly options: ClientOptions) {}

  connect(): Promise<Socket> {
    return new Promise((resolve) => {
      const { host = "", port = 0, path, family, tls } = this.options;
      const target = path ? { path } : { host, port, family };
      // Node sends no server name unless told to, and hosted servers route by it.
      const name: ConnectionOptions = path || isIP(host) ? {} : { servername: host };
      this.socket = tls ? connectTls({ ...target, ...name, ...tls }) : connectPlain(target);
      resolve(this.socket.on("error", () => this.disconnect()));
    });
  }

  disconnect(): void {
    this.socket?.destroy();
  }
}

/** Refusals of a server that is alive, and still carries messages. */
const AILING = /^(MISCONF|LOADING|MASTERDOWN|READONLY|OOM|NOREPLICAS|CLUSTERDOWN)\b/;

/** A round trip. Resolves with the server's complaint, if it answers with one that spares pub/sub. */
export async function ping(client: Redis): Promise<string | undefined> {
  try {
    await client.ping();
    return undefined;
  } catch (error) {
    if (AILING.test(messageOf(error))) return messageOf(error);
    throw error;
  }
}

/** Whether the server itself refused a command, as opposed to the connection failing. */
export function isReplyError(error: unknown): error is Error & { command?: { args: unknown[] } } {
  return (error as Error | undefined)?.name === "ReplyError";
}

/** An open connection. */
export interface RedisSocket {
  readonly client: Redis;
  /** Resolves with the reason once it has closed. */
  readonly closed: Promise<string>;
}

/**
 * Opens one connection, and resolves once the server has answered on it, or rejects after `timeout`
 * milliseconds, if given. Aborting destroys the socket, whatever state it is in.
 */
export async function openSocket(
  options: ClientOptions,
  signal: AbortSignal,
  timeout?: number,
): Promise<RedisSocket> {
  signal.throwIfAborted();
  const { Redis: Client } = require("ioredis") as { Redis: typeof Redis };
  const client = new Client({
    ...options,
    ...ONE_CONNECTION,
    Connector: options.Connector ?? (Connector as never),
  });
  let failure: Error | undefined;
  client.on("error", (error: Error) => {
    // A name with several addresses fails with an AggregateError that has no message.
    failure ??= error instanceof AggregateError ? (error.errors[0] as Error) : error;
  });
  const close = (): void => client.disconnect();
  signal.addEventListener("abort", close);
  const closed = new Promise<string>((resolve) => {
    client.once("end", () => {
      signal.removeEventListener("abort", close);
      resolve(failure ? messageOf(failure) : "the server closed it");
    });
  });
  const giveUp = (): void => {
    failure ??= new Error(`no answer within ${timeout} ms`);
    close();
  };
  const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
  try {
    await client.connect();
    await ping(client);
  } catch (error) {
    // The rejection only says that the connection closed; the event says why.
    failure ??= error as Error;
  }
  clearTimeout(timer);
  if (failure) {
    close();
    // A refused login carries its command, and so the password.
    if (isReplyError(failure)) delete failure.command;
    throw failure;
  }
  bypassParserPool(client.stream);
  return { client, closed };
}
