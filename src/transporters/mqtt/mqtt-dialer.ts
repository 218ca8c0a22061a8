import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import type * as Mqtt from "mqtt";
import { messageOf } from "../../core/errors";
import { MAX_DELAY } from "../../core/settings";
import { MB } from "../limits";
import type { Client, ClientEvents, Dialer } from "../server/dialer";
import { loadClient } from "../server/optional-client";
import { addressOf, connectionError } from "../server/server-url";
import { isTlsMistake } from "../server/tls-mistake";
import { MqttClient } from "./mqtt-client";
import { type MqttServer, type MqttTransporterOptions, serversOf } from "./mqtt-options";
import { MqttTopics } from "./mqtt-topics";

/** CONNACK codes, of MQTT 3 and of MQTT 5: a version that the server does not speak. */
const WRONG_VERSION = new Set<unknown>([1, 0x84]);
/** The same for a client ID, a login or a way to log in that it refuses. */
const WRONG_LOGIN = new Set<unknown>([2, 4, 5, 0x85, 0x86, 0x87, 0x8a, 0x8c]);

const CLOSED = "the server closed it";

const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

/** Connects to the configured MQTT servers. */
export class MqttDialer implements Dialer {
  readonly product = "MQTT";
  /** Only MQTT 5 says whether a message had a subscriber, and only at QoS 1. */
  reportsUndelivered = true;
  private speaksVersion5 = false;
  private readonly library: typeof Mqtt;
  // Private to the language, so that logging a transporter does not print credentials.
  readonly #options: MqttTransporterOptions;
  readonly #servers: ReadonlyMap<string, MqttServer>;

  constructor(options: MqttTransporterOptions) {
    this.#options = options;
    this.#servers = new Map(serversOf(options).map((server) => [addressOf(server), server]));
    this.library = loadClient(this.product, "mqtt", () => require("mqtt") as typeof Mqtt);
  }

  addresses(): readonly string[] {
    return [...this.#servers.keys()];
  }

  async dial(address: string, events: ClientEvents): Promise<Client> {
    const server = this.#servers.get(address)!;
    const { protocolVersion } = this.#options;
    if (protocolVersion) return this.open(server, protocolVersion, events);
    try {
      const client = await this.open(server, 5, events);
      this.speaksVersion5 = true;
      return client;
    } catch (error) {
      // Some older servers close the connection without a word.
      const isMute = messageOf(error) === CLOSED || codeOf(error) === "ECONNRESET";
      if (!WRONG_VERSION.has(codeOf(error)) && (!isMute || this.speaksVersion5)) throw error;
      return this.open(server, 4, events);
    }
  }

  isRefusal(error: unknown): boolean {
    const code = codeOf(error);
    return WRONG_LOGIN.has(code) || WRONG_VERSION.has(code) || isTlsMistake(error);
  }

  private open(server: MqttServer, version: 3 | 4 | 5, events: ClientEvents): Promise<Client> {
    const { qos = 0, topicSeparator = ".", maxPayload = 4 * MB } = this.#options;
    const topics = new MqttTopics(events.node, topicSeparator);
    events.signal.throwIfAborted();
    const connection = this.library.connect({
      // 23 characters is the most that every server takes.
      clientId: `isomer${randomBytes(8).toString("hex")}`,
      will: version === 5 ? { topic: topics.will, payload: Buffer.from("1") } : undefined,
      ...(server as Mqtt.IClientOptions),
      protocolVersion: version,
      // Otherwise Mosquitto queues all but 20 messages of QoS 1 or 2, and drops them past 1000.
      properties: { receiveMaximum: 65_535, ...(server.properties as object | undefined) },
      // The session reconnects, subscribes and times the attempt. Links send again what was lost.
      clean: true,
      reconnectPeriod: 0,
      resubscribe: false,
      queueQoSZero: false,
      manualConnect: false,
      connectTimeout: MAX_DELAY,
      // It would print the login.
      log: () => {},
    });
    const socket = connection.stream as Socket;
    socket.setNoDelay?.(true);
    // With no DISCONNECT, the server publishes the will, which is true of any end.
    events.signal.addEventListener("abort", () => {
      socket.destroy();
      connection.end(true);
    });
    return new Promise((resolve, reject) => {
      let fail = reject;
      connection.on("error", (error) => fail(connectionError(error)));
      // The client closes before it reports why.
      connection.on("close", () => setImmediate(() => fail(new Error(CLOSED))));
      connection.on("disconnect", ({ reasonCode = 0 }) => {
        fail(new Error(`the server ended it with the reason code ${reasonCode}`));
      });
      connection.once("connect", ({ properties }) => {
        fail = (error: Error) => events.lost(error.message);
        const reports = version === 5 && properties?.maximumQoS !== 0 && qos !== 2;
        this.reportsUndelivered = reports;
        const terms = { ...properties, qos, maxPayload, reports };
        resolve(new MqttClient(connection, topics, terms, events));
      });
    });
  }
}
