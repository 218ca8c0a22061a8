import type { Client, ClientEvents, Dialer } from "../server/dialer";
import { loadClient } from "../server/optional-client";
import { addressOf } from "../server/server-url";
import { isTlsMistake } from "../server/tls-mistake";
import { KafkaClient } from "./kafka-client";
import { KafkaConnections, type KafkaLibrary } from "./kafka-connections";
import { type KafkaTransporterOptions, type Server, serversOf } from "./kafka-options";
import { KafkaTopics } from "./kafka-topics";

/** The library's codes for a failed login, and for options that it cannot use. */
const MISTAKES = new Set<unknown>(["PLT_KFK_AUTHENTICATION", "PLT_KFK_USER"]);

/** Connects to a Kafka cluster through one of the configured servers. */
export class KafkaDialer implements Dialer {
  readonly product = "Kafka";
  private readonly library: KafkaLibrary;
  private readonly servers: ReadonlyMap<string, Server>;
  // Private to the language, so that logging a transporter does not print credentials.
  readonly #options: KafkaTransporterOptions;

  constructor(options: KafkaTransporterOptions) {
    this.#options = options;
    this.servers = new Map(serversOf(options).map((server) => [addressOf(server), server]));
    // Version 2 needs Node 22.
    const install = `@platformatic/kafka${process.version.startsWith("v20.") ? "@1" : ""}`;
    const load = (): KafkaLibrary => require("@platformatic/kafka") as KafkaLibrary;
    this.library = loadClient(this.product, install, load);
  }

  addresses(): readonly string[] {
    return [...this.servers.keys()];
  }

  async dial(address: string, events: ClientEvents): Promise<Client> {
    const connections = new KafkaConnections(this.library, this.#options, events);
    const admin = await connections.open(this.servers.get(address)!, "admin");
    const topics = new KafkaTopics(connections, admin);
    await topics.refresh([]);
    return new KafkaClient(connections, topics, this.#options, events);
  }

  isRefusal(error: unknown): boolean {
    return MISTAKES.has((error as { code?: unknown } | undefined)?.code) || isTlsMistake(error);
  }
}
