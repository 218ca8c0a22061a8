import { isIP } from "node:net";
import type { Redis, RedisOptions as ClientOptions } from "ioredis";
import { messageOf } from "../core/errors";
import { RedisConnection, type RedisEvents } from "./redis-connection";
import { type RedisOptions, resolveRedisOptions } from "./redis-options";
import { askRole, type Role } from "./redis-role";
import { addressOf, type Endpoint, openSocket, type RedisSocket } from "./redis-socket";
import { type SentinelGroup, type SentinelListener, SentinelWatch } from "./sentinel-watch";

/** Milliseconds for a server that another one named. Its address may lead nowhere from here. */
const NAMED_TIMEOUT = 1000;
/** Replicas that are passed on the way to a primary. */
const MAX_HOPS = 3;

const IS_SENTINEL =
  "This is a sentinel. Name it in the option 'sentinels', and its primary in 'name'";

/** A connection, with what its server said of itself. */
interface Visit extends RedisSocket {
  readonly role: Role;
}

/** A Redis primary to connect to, wherever it is now. Creating one loads `ioredis` and opens nothing. */
export class RedisServer {
  /** For messages; it holds no credentials. */
  readonly address: string;
  /** A warning for the log, if the options contradict each other about TLS. */
  readonly tlsConflict: string | undefined;
  readonly hasSentinels: boolean;
  private readonly followsPrimary: boolean;
  /** Connections that end together share their connections to the sentinels. */
  private readonly watches = new WeakMap<AbortSignal, SentinelWatch>();
  /** The primary that the configured server named last, for when that server is down. */
  private followed: { readonly primary: Endpoint; readonly by: Role } | undefined;
  // Private to the language, so that logging its owner does not print credentials.
  readonly #options: ClientOptions & Endpoint;
  readonly #group: SentinelGroup | undefined;

  constructor(given: string | RedisOptions) {
    require("ioredis");
    const { followPrimary, tlsConflict, ...resolved } = resolveRedisOptions(given);
    const { sentinels, ...options } = resolved as ClientOptions & Endpoint;
    this.#options = sentinels ? { ...options, path: undefined } : options;
    this.#group = sentinels ? this.groupOf(sentinels as Endpoint[]) : undefined;
    this.hasSentinels = this.#group !== undefined;
    this.followsPrimary = followPrimary !== false && !options.Connector;
    this.tlsConflict = tlsConflict as string | undefined;
    this.address = sentinels
      ? `Sentinel group '${options.name}'`
      : (options.path ?? addressOf(options));
  }

  /** Whether the latest connection went to a primary that a replica named. */
  get hasFollowed(): boolean {
    return this.followed !== undefined;
  }

  /**
   * Resolves with a client once the server has answered it. `lost` is called if the connection
   * breaks after that, or is closed because the primary has changed. Aborting destroys the socket,
   * whatever state it is in; do so also after a failure, to let go of the sentinels.
   */
  async connect(signal: AbortSignal, lost: (reason: string) => void): Promise<Redis> {
    return (await this.open(signal, { lost })).client;
  }

  /** Like `connect`, for a caller that needs to know the server's role. */
  async open(signal: AbortSignal, events: RedisEvents): Promise<RedisConnection> {
    signal.throwIfAborted();
    if (this.#group) return this.openThroughSentinels(this.#group, signal, events);
    const visit = await this.findPrimary(signal);
    return new RedisConnection(visit, visit.role, events, async () => {
      if (!this.followsPrimary) return false;
      const { client, role } = await this.findPrimary(signal);
      client.disconnect();
      return role.kind === "primary";
    });
  }

  private async openThroughSentinels(
    group: SentinelGroup,
    signal: AbortSignal,
    events: RedisEvents,
  ): Promise<RedisConnection> {
    const watch = this.watches.get(signal) ?? new SentinelWatch(group, signal);
    this.watches.set(signal, watch);
    await watch.ready.catch((error: unknown) => {
      this.watches.delete(signal);
      throw error;
    });
    signal.throwIfAborted();
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    let connection: RedisConnection | undefined;
    const listener: SentinelListener = {
      unsettled: (reason) => events.unsettled?.(reason),
      // The old primary may be silent, so a switch also ends an attempt that is under way.
      switched: (primary) => {
        connection?.leave(`the sentinels have made ${addressOf(primary)} the primary`);
        abort();
      },
    };
    signal.addEventListener("abort", abort, { signal: attempt.signal });
    attempt.signal.addEventListener("abort", () => watch.listeners.delete(listener));
    watch.listeners.add(listener);
    try {
      this.followed = undefined;
      const named = await this.visit(watch.primary, attempt.signal);
      const visit = await this.follow(named, attempt.signal);
      if (visit.role.kind === "replica")
        throw new Error(`the sentinels name ${addressOf(watch.primary)}, which is a replica`);
      void visit.closed.then(abort);
      return (connection = new RedisConnection(visit, visit.role, events));
    } catch (error) {
      abort();
      throw error;
    }
  }

  private async findPrimary(signal: AbortSignal): Promise<Visit> {
    const { followed } = this;
    let first: Visit;
    try {
      first = await this.visit({}, signal, followed && NAMED_TIMEOUT);
    } catch (error) {
      const last = followed && (await this.visitPrimary(followed.primary, followed.by, signal));
      if (!last) throw error;
      return this.follow(last, signal);
    }
    this.followed = undefined;
    return this.follow(first, signal);
  }

  /** Goes from a replica to its primary. If that cannot be reached, the replica has to serve. */
  private async follow(start: Visit, signal: AbortSignal): Promise<Visit> {
    let by = start.role;
    for (let hops = 0; hops < MAX_HOPS && this.followsPrimary; hops++) {
      if (by.kind !== "replica" || !by.primary) break;
      const primary = this.translate(by.primary);
      const next = await this.visitPrimary(primary, by, signal);
      if (!next) break;
      if (next.role.kind === "primary") {
        start.client.disconnect();
        this.followed = { primary, by };
        return next;
      }
      next.client.disconnect();
      by = next.role;
    }
    return start;
  }

  private async visitPrimary(
    primary: Endpoint,
    by: Role,
    signal: AbortSignal,
  ): Promise<Visit | undefined> {
    const { host, tls } = this.#options;
    // A replica mostly names its primary by IP address, and they share the name in the certificate.
    const name = tls && isIP(primary.host) && !isIP(host) && !this.#group;
    const where = {
      ...primary,
      path: undefined,
      ...(name && { tls: { servername: host, ...tls } }),
    };
    const visit = await this.visit(where, signal, NAMED_TIMEOUT).catch(() => undefined);
    // From here, an address such as 127.0.0.1 may lead to a stranger.
    if (visit?.role.history.some((id) => by.history.includes(id))) return visit;
    visit?.client.disconnect();
    return undefined;
  }

  private async visit(where: ClientOptions, signal: AbortSignal, timeout?: number): Promise<Visit> {
    const socket = await openSocket({ ...this.#options, ...where }, signal, timeout);
    const role = await askRole(socket.client);
    if (role.kind !== "sentinel") return { ...socket, role };
    socket.client.disconnect();
    throw new Error(IS_SENTINEL);
  }

  private translate(endpoint: Endpoint): Endpoint {
    const { natMap } = this.#options;
    const key = `${endpoint.host}:${endpoint.port}`;
    return (typeof natMap === "function" ? natMap(key) : natMap?.[key]) ?? endpoint;
  }

  private groupOf(configured: Endpoint[]): SentinelGroup {
    const options = this.#options;
    return {
      name: options.name!,
      configured,
      named: options.updateSentinels === false ? undefined : [],
      maxConnections: Math.max(options.sentinelMaxConnections ?? 10, configured.length),
      options: {
        username: options.sentinelUsername,
        password: options.sentinelPassword,
        tls: options.sentinelTLS,
        family: options.family,
      },
      translate: (endpoint) => this.translate(endpoint),
    };
  }
}

/** Whether the server rejected the login or the database number, or is no server for data. */
export function isLoginMistake(error: unknown): boolean {
  const reason = messageOf(error);
  return (
    reason === IS_SENTINEL ||
    /^(NOAUTH|WRONGPASS|NOPERM|DENIED|ERR (invalid (password|username)|DB index|SELECT is not))/.test(
      reason,
    )
  );
}
