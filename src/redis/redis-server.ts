import { isIP } from "node:net";
import type { Redis, RedisOptions as ClientOptions } from "ioredis";
import { messageOf } from "../core/errors";
import { type RedisOptions, resolveRedisOptions } from "./redis-options";
import { bypassParserPool } from "./whole-strings";

// A client serves one connection and is then thrown away, so nothing stale is ever sent again.
const ONE_CONNECTION: ClientOptions = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  autoResubscribe: false,
  autoResendUnfulfilledCommands: false,
  // The caller times the attempt. These would leave timers behind, or cost round trips.
  connectTimeout: 0,
  disconnectTimeout: 0,
  enableReadyCheck: false,
  disableClientInfo: true,
};

/** A Redis server to connect to. Creating one loads `ioredis` and opens nothing. */
export class RedisServer {
  /** For messages; it holds no credentials. */
  readonly address: string;
  private readonly Client = (require("ioredis") as { Redis: typeof Redis }).Redis;
  // Private to the language, so that logging its owner does not print credentials.
  readonly #options: ClientOptions;

  constructor(given: string | RedisOptions) {
    const options = resolveRedisOptions(given) as ClientOptions;
    const { host = "", port, path, sentinels, name, tls } = options;
    this.address = sentinels
      ? `Sentinel group '${name}'`
      : (path ?? `${isIP(host) === 6 ? `[${host}]` : host}:${port}`);
    // Node sends no server name unless told to, and hosted servers route by it.
    const named = tls && !sentinels && !isIP(host) ? { tls: { servername: host, ...tls } } : {};
    this.#options = { ...options, ...named, ...ONE_CONNECTION, keyPrefix: "" };
  }

  /**
   * Resolves with a client once the server has answered it. `lost` is called if the connection
   * breaks after that. Aborting destroys the socket, whatever state it is in.
   */
  async connect(signal: AbortSignal, lost: (reason: string) => void): Promise<Redis> {
    signal.throwIfAborted();
    const client = new this.Client(this.#options);
    let failure: Error | undefined;
    client.on("error", (error: Error) => {
      // A name with several addresses fails with an AggregateError that has no message.
      failure ??= error instanceof AggregateError ? (error.errors[0] as Error) : error;
    });
    signal.addEventListener("abort", () => client.disconnect());
    try {
      await client.connect();
      await client.ping();
    } catch (error) {
      // The rejection only says that the connection closed; the event says why.
      failure ??= error as Error;
    }
    if (failure) {
      client.disconnect();
      throw failure;
    }
    bypassParserPool(client.stream);
    client.once("close", () => lost(failure ? messageOf(failure) : "the server closed it"));
    return client;
  }
}

/** Whether the server rejected the login or the database number. */
export function isLoginMistake(error: unknown): boolean {
  return /^(NOAUTH|WRONGPASS|NOPERM|DENIED|ERR (invalid (password|username)|DB index))/.test(
    messageOf(error),
  );
}
