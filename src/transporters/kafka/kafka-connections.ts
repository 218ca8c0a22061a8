import { isIP } from "node:net";
import type * as Kafka from "@platformatic/kafka";
import { MAX_DELAY } from "../../core/settings";
import type { ClientEvents, Refusal } from "../server/dialer";
import { addressOf, connectionError } from "../server/server-url";
import { type KafkaTransporterOptions, type Role, securityOf, type Server } from "./kafka-options";

/**
 * Of this package, only connections and single requests are used. Its consumer joins a group, which
 * takes seconds, and its producer retries out of order and after the connection was given up.
 */
export type KafkaLibrary = typeof Kafka;

/** A connection to one Kafka broker, which handles its requests one at a time. */
export type Connection = Kafka.Connection;

/** Kafka's error codes for a missing right. */
const DENIALS = new Set([29, 31]);

/** The answer to a request, also if it reports an error for some topics. */
export async function answerTo<T>(request: Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    const { response } = error as { response?: T };
    if (response === undefined) throw error;
    return response;
  }
}

/** The library wraps the error that says what happened, unless that is a failed login. */
function causeOf(error: unknown): Error {
  const { cause, code } = error as { cause?: unknown; code?: unknown };
  return cause === undefined || code !== "PLT_KFK_NETWORK"
    ? connectionError(error)
    : causeOf(cause);
}

/** The connections of one client. When any breaks, the client has. */
export class KafkaConnections {
  private readonly all = new Set<Connection>();
  private readonly shared = new Map<string, Promise<Connection>>();

  constructor(
    readonly library: KafkaLibrary,
    private readonly options: KafkaTransporterOptions,
    private readonly events: ClientEvents,
  ) {
    events.signal.addEventListener("abort", () => this.all.forEach((each) => this.close(each)));
  }

  /** The connection of this role to a server, which is opened on first use. */
  to(server: Server, role: Role): Promise<Connection> {
    const key = `${role} ${addressOf(server)}`;
    if (!this.shared.has(key)) this.shared.set(key, this.open(server, role));
    return this.shared.get(key)!;
  }

  /** A new connection. */
  async open({ host, port }: Server, role: Role): Promise<Connection> {
    const { options, events } = this;
    events.signal.throwIfAborted();
    const security = securityOf(options, role);
    const connection = new this.library.Connection(options.clientId ?? "isomer", {
      ...security,
      // Hosted clusters route by this name.
      tlsServerName: (security.tlsServerName as string | undefined) ?? isIP(host) === 0,
      // The session times the attempt, and pings.
      connectTimeout: MAX_DELAY,
      requestTimeout: MAX_DELAY,
    });
    this.all.add(connection.on("error", () => {}));
    await new Promise<void>((resolve, reject) => {
      void connection.connect(host, port, (error) => (error ? reject(causeOf(error)) : resolve()));
    });
    const lost = (reason: string): void => {
      if (this.all.has(connection)) events.lost(reason);
    };
    connection.on("error", (error) => lost(causeOf(error).message));
    connection.on("close", () => lost("the server closed it"));
    return connection;
  }

  /** Ends a connection at once. Its requests reject. */
  close(connection: Connection): void {
    if (!this.all.delete(connection)) return;
    const { socket } = connection;
    void connection.close(() => {});
    // Its own `close` waits for unsent bytes, which a silent server never takes.
    socket?.on("error", () => {}).destroy();
  }

  /** What one of Kafka's error codes means, and whether asking again may help. */
  explain(code: number): Refusal & { readonly mayPass: boolean } {
    const { protocolErrors, protocolErrorsCodesById } = this.library;
    const known = protocolErrors[protocolErrorsCodesById[code] ?? ""];
    const reason = known ? `${known.id}: ${known.message}` : `error ${code}`;
    return { reason, isDenial: DENIALS.has(code), mayPass: known?.canRetry === true };
  }
}
