import { BrokerOptionsError } from "../../core/errors";
import type { Values } from "../../core/records";
import { integerRule, type Rules } from "../../core/settings";
import { checkOptions, MAX_PAYLOAD_RULE } from "../limits";
import type { ConnectionOptions } from "../server/server-transporter";
import { readServerUrl } from "../server/server-url";

/** Options of the MQTT transporter. Others go to the `mqtt` client, except those on reconnecting. */
export interface MqttTransporterOptions extends ConnectionOptions {
  /** `mqtt://`, `mqtts://`, `ws://` or `wss://`, with `user:pass@`. It replaces `host` and `port`. */
  url?: string;
  /** Default: `localhost`. */
  host?: string;
  /** Default: 1883, or 8883 with TLS. */
  port?: number;
  /** The scheme, if there is no `url`. Default: `mqtt`. */
  protocol?: string;
  /** Servers to try in turn, in place of `host` and `port`. */
  servers?: readonly { host: string; port?: number; protocol?: string }[];
  username?: string;
  password?: string | Buffer;
  /** The quality of service of every message. Default 0. */
  qos?: 0 | 1 | 2;
  /** Stands between a topic's prefix, packet type and node ID. Default `"."`. */
  topicSeparator?: string;
  /** Default: 5, or 4 (MQTT 3.1.1) if the server refuses that. */
  protocolVersion?: 3 | 4 | 5;
  /** Largest message in bytes. Default 4 MB, or less if the server announces a limit. */
  maxPayload?: number;
  [option: string]: unknown;
}

/** A server, as options of the client. */
export interface MqttServer extends Values {
  readonly host: string;
  readonly port: number;
}

const PORTS = { mqtt: 1883, mqtts: 8883, tcp: 1883, ssl: 8883, tls: 8883, ws: 80, wss: 443 };
const SECURE: Readonly<Record<string, string>> = { mqtt: "mqtts", tcp: "mqtts", ws: "wss" };

const RULES: Rules = {
  qos: integerRule(0, 2),
  protocolVersion: integerRule(3, 5),
  maxPayload: MAX_PAYLOAD_RULE,
  topicSeparator: {
    accepts: (value) => typeof value === "string" && /^[^+#\p{Cc}]+$/u.test(value),
    expected: "text with no '+' or '#'",
  },
  servers: {
    accepts: (value) => Array.isArray(value) && value.length > 0,
    expected: "a list of at least one { host, port }",
  },
};

function serverIn(url: unknown): Values {
  const { scheme, path, query, ...rest } = readServerUrl(url, PORTS);
  const said = { ...rest, protocol: scheme, path, clientId: query.get("clientId") };
  const values: Values = Object.fromEntries(Object.entries(said).filter(([, value]) => value));
  if (scheme.startsWith("ws") && query.size > 0) values.path = `${path}?${query.toString()}`;
  return values;
}

/** Checks the options, and gives the client's options for each server. */
export function serversOf(options: MqttTransporterOptions): MqttServer[] {
  checkOptions(options, RULES);
  const { url, servers, hostname, ...rest } = options;
  const common: Values = { ...rest, ...(hostname ? { host: hostname } : {}) };
  if (url) Object.assign(common, serverIn(url));
  return (servers ?? [{}]).map((server) => {
    const given: Values = { ...common, ...server };
    let protocol = ((given.protocol as string) ?? "mqtt").replace(/:$/, "").toLowerCase();
    // Whoever gives a certificate expects TLS, and must not get a plain connection.
    if (given.ca || given.cert || given.pfx) protocol = SECURE[protocol] ?? protocol;
    if (!Object.hasOwn(PORTS, protocol)) {
      const known = Object.keys(PORTS).join(", ");
      throw new BrokerOptionsError(`'transporter.options.protocol' must be one of ${known}.`);
    }
    const port = Number(given.port) || PORTS[protocol as keyof typeof PORTS];
    return { ...given, protocol, host: (given.host as string) || "localhost", port };
  });
}
