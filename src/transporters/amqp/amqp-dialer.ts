import type * as Amqp from "amqplib";
import { messageOf } from "../../core/errors";
import { MB } from "../limits";
import type { Client, ClientEvents, Dialer } from "../server/dialer";
import { loadClient } from "../server/optional-client";
import { addressOf, connectionError, type ServerUrl } from "../server/server-url";
import { isTlsMistake } from "../server/tls-mistake";
import { AmqpClient } from "./amqp-client";
import { type AmqpTransporterOptions, serversOf } from "./amqp-options";
import { Topology } from "./amqp-topology";

/** How the library words a wrong login, a missing right, and a virtual host that is closed to us. */
const REFUSAL = /ACCESS.REFUSED|NOT.ALLOWED|SASL mechanism/;

/** Connects to the configured AMQP servers. */
export class AmqpDialer implements Dialer {
  readonly product = "AMQP";
  private readonly library: typeof Amqp;
  private maxPayload: number;
  // Private to the language, so that logging a transporter does not print credentials.
  readonly #options: AmqpTransporterOptions;
  readonly #servers: ReadonlyMap<string, ServerUrl>;

  constructor(options: AmqpTransporterOptions) {
    this.#options = options;
    this.#servers = new Map(serversOf(options).map((server) => [addressOf(server), server]));
    this.maxPayload = options.maxPayload ?? 4 * MB;
    this.library = loadClient(this.product, "amqplib", () => require("amqplib") as typeof Amqp);
  }

  addresses(): readonly string[] {
    return [...this.#servers.keys()];
  }

  async dial(address: string, events: ClientEvents): Promise<Client> {
    const options = this.#options;
    if (options.prefetch !== undefined && !events.isReturn) {
      events.warn(
        "The AMQP option 'prefetch' has no effect: this node takes requests as they come. Limit them with a bulkhead.",
      );
    }
    const connection = await this.open(this.#servers.get(address)!, events.signal);
    // An error is always followed by a close, which carries it.
    connection.on("error", () => {});
    connection.on("close", (error) => events.lost(error?.message ?? "the server closed it"));
    connection.on("blocked", (reason) => {
      events.warn(`The AMQP server takes no messages for now: ${reason}.`);
    });
    const topology = new Topology(connection, options, events);
    const [channel] = await Promise.all([connection.createChannel(), topology.declareInbox()]);
    let hasStarted = false;
    channel.on("error", (error: Error) => {
      // The server tells its limit only to one who passes it.
      const limit = /larger than (?:configured )?max size (\d+)/.exec(error.message)?.[1];
      if (limit) this.maxPayload = Math.min(this.maxPayload, Number(limit));
      if (hasStarted) events.lost(error.message);
    });
    const client = new AmqpClient(channel, topology, options, this.maxPayload, events);
    await client.start();
    hasStarted = true;
    return client;
  }

  isRefusal(error: unknown): boolean {
    return REFUSAL.test(messageOf(error)) || isTlsMistake(error);
  }

  private async open(server: ServerUrl, signal: AbortSignal): Promise<Amqp.ChannelModel> {
    const { scheme, host, port, username, password, path, query } = server;
    const url = {
      ...Object.fromEntries(query),
      ...{ protocol: scheme, hostname: host, port, username, password, vhost: path.slice(1) },
    };
    signal.throwIfAborted();
    try {
      // The library hands these to Node's socket, which the signal destroys.
      const socket = { noDelay: true, ...this.#options.socketOptions, signal };
      return await this.library.connect(url, socket);
    } catch (error) {
      if (!messageOf(error).includes("Expected ConnectionOpenOk")) throw connectionError(error);
      throw new Error("NOT_ALLOWED: the virtual host does not exist, or is closed to this user", {
        cause: error,
      });
    }
  }
}
