import type { Dialer, Client, ClientEvents } from "../server/dialer";
import { NatsClient } from "./nats-client";
import { loadNats, type NatsTarget } from "./nats-package";
import {
  type NatsServer,
  type NatsTransporterOptions,
  parseAddress,
  serversOf,
} from "./nats-options";
import { isTlsMistake } from "../server/tls-mistake";

const REFUSALS = new Set<unknown>([
  "AUTHORIZATION_VIOLATION",
  "AUTHENTICATION_EXPIRED",
  "ACCOUNT_EXPIRED",
  "BAD_AUTHENTICATION",
  "BAD_CREDS",
  "TLS",
]);

/** The package's failures to agree on TLS, in words that give the fix. */
function explain(error: unknown, refusesTls: boolean): unknown {
  const code = (error as { code?: unknown } | undefined)?.code;
  const mistake = (message: string): Error => Object.assign(new Error(message), { code: "TLS" });
  if (code === "SERVER_OPT_NA") return mistake("the server does not offer TLS");
  if (code === "TLS" && refusesTls)
    return mistake("the server demands TLS, which the option 'tls' refuses");
  return error;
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
    if (server.tlsConflict) events.warn(`NATS: ${server.tlsConflict}`);
    const options = { ...this.#options, ...server.options };
    const connection = await this.connect(server, options, events.signal).catch(
      (error: unknown) => {
        throw explain(error, options.tls === null);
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
