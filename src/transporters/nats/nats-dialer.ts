import { randomUUID } from "node:crypto";
import type { NatsConnection } from "nats";
import { BrokerDisconnectedError, messageOf } from "../../core/errors";
import type { MessageListener, Unsubscribe } from "../../core/transporter";
import { MB } from "../limits";
import type { Dialer, Client, ClientEvents } from "../server/dialer";
import { loadNats, type NatsTarget } from "./nats-package";
import {
  type NatsServer,
  type NatsTransporterOptions,
  parseAddress,
  serversOf,
} from "./nats-options";
import { publish, readDirectly } from "./nats-shortcuts";
import { isTlsMistake } from "../server/tls-mistake";

const REFUSALS = new Set<unknown>([
  "AUTHORIZATION_VIOLATION",
  "AUTHENTICATION_EXPIRED",
  "ACCOUNT_EXPIRED",
  "BAD_AUTHENTICATION",
  "BAD_CREDS",
  "TLS",
]);

class NatsClient implements Client {
  readonly maxPayload: number;
  /** The cluster's addresses as of the last round trip; the client forgets them when it closes. */
  members: readonly string[] = [];
  private readonly inbox: string;

  constructor(
    private readonly connection: NatsConnection,
    private readonly events: ClientEvents,
    inboxPrefix: string,
  ) {
    readDirectly(connection);
    this.maxPayload = connection.info?.max_payload ?? MB;
    this.inbox = `${inboxPrefix}.${randomUUID().replaceAll("-", "").slice(0, 16)}.`;
    // The server answers a message that has a reply subject and no listener with status 503.
    connection.subscribe(`${this.inbox}>`, {
      callback: (error, message) => {
        if (error)
          events.denied("publish", `receipts are off, so failover is slower (${error.message})`);
        else if (message.headers?.code === 503)
          events.undelivered(message.subject.slice(this.inbox.length));
      },
    });
    void connection
      .closed()
      .then((error) => events.lost(error ? messageOf(error) : "the server closed it"));
    void this.reportDenials();
  }

  get activity(): number {
    return this.connection.stats().inMsgs;
  }

  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe {
    // The client closes a moment before it says so.
    if (this.connection.isClosed()) return () => Promise.resolve();
    const subscription = this.connection.subscribe(topic, {
      queue,
      callback: (error, message) => {
        if (error) return this.events.denied("subscribe", error.message);
        const { data } = message;
        listener(
          Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length),
        );
      },
    });
    return () => subscription.drain();
  }

  publish(topic: string, data: Buffer, receipt?: string): void {
    if (this.connection.isClosed()) throw new BrokerDisconnectedError();
    publish(this.connection, topic, data, receipt === undefined ? undefined : this.inbox + receipt);
  }

  async flush(): Promise<void> {
    await this.connection.flush();
    this.members = this.connection.info?.connect_urls ?? this.members;
  }

  private async reportDenials(): Promise<void> {
    for await (const { permissionContext: denied } of this.connection.status()) {
      if (denied?.operation === "publish") this.events.denied("publish", `topic ${denied.subject}`);
    }
  }
}

function addressOf({ host, port }: NatsServer): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Connects to the configured NATS servers, and to those that their cluster names. */
export class NatsDialer implements Dialer {
  readonly product = "NATS";
  private readonly connect = loadNats();
  // Private to the language, so that logging a transporter does not print credentials.
  readonly #options: NatsTransporterOptions;
  readonly #configured = new Map<string, NatsServer & NatsTarget>();
  #last: { server: NatsServer & NatsTarget; client: NatsClient } | undefined;

  constructor(options: NatsTransporterOptions) {
    this.#options = options;
    for (const server of serversOf(options)) {
      this.#configured.set(addressOf(server), { ...server, tlsName: server.host });
    }
  }

  addresses(): readonly string[] {
    const named = this.#options.ignoreClusterUpdates ? [] : this.#last?.client.members;
    const all = [...new Set([...this.#configured.keys(), ...(named ?? []).filter(parseAddress)])];
    const first = this.#options.noRandomize ? 0 : Math.floor(Math.random() * all.length);
    return [...all.slice(first), ...all.slice(0, first)];
  }

  async dial(address: string, events: ClientEvents): Promise<Client> {
    // A cluster names its members by IP address; they share the login and name of the one that told.
    const server = this.#configured.get(address) ?? {
      ...this.#last!.server,
      ...parseAddress(address),
    };
    const options = { ...this.#options, ...server.options };
    const connection = await this.connect(server, options, events.signal).catch(
      (error: unknown) => {
        if ((error as { code?: unknown } | undefined)?.code !== "SERVER_OPT_NA") throw error;
        throw Object.assign(new Error("the server does not offer TLS"), { code: "TLS" });
      },
    );
    const { inboxPrefix } = this.#options;
    const client = new NatsClient(
      connection,
      events,
      typeof inboxPrefix === "string" ? inboxPrefix : "_INBOX",
    );
    this.#last = { server, client };
    return client;
  }

  isRefusal(error: unknown): boolean {
    return REFUSALS.has((error as { code?: unknown } | undefined)?.code) || isTlsMistake(error);
  }
}
