import { BrokerOptionsError } from "../../core/errors";
import { isRecord, toList, type Values } from "../../core/records";
import type { Rule, Rules } from "../../core/settings";
import { checkOptions, MAX_PAYLOAD_RULE } from "../limits";
import type { ConnectionOptions } from "../server/server-transporter";
import { readServerUrl } from "../server/server-url";

/** Options of the Kafka transporter. `tls` and `sasl` are those of `@platformatic/kafka`. */
export interface KafkaTransporterOptions extends ConnectionOptions {
  /** `kafka://host:9092`; commas separate servers. */
  url?: string;
  /** Each is `host:port` or `{ host, port }`. Default: `localhost:9092`. */
  bootstrapBrokers?: string | readonly (string | { host: string; port: number })[] | null;
  /** Default: `isomer`. */
  clientId?: string;
  /** For every connection: `ca`, `cert`, `key`; `{}` trusts the system's authorities. */
  tls?: object;
  /** For every connection: `mechanism`, `username`, `password` or `token`. */
  sasl?: object;
  /** `tls` and `sasl` for sending; also `acks` (default -1, all replicas) and `compression`. */
  producer?: object;
  /** `tls` and `sasl` for receiving. A node reads all partitions, and joins no group. */
  consumer?: object;
  /** `tls` and `sasl` for finding and creating topics. */
  admin?: object;
  /** `acks` and `compression`, before those of `producer`. */
  publish?: object;
  /** The `partition` that every message goes to. Default 0. */
  publishMessage?: { partition?: number };
  /** Largest message in bytes. Default 1,000,000, which fits the server's `message.max.bytes`. */
  maxPayload?: number;
}

/** A Kafka broker. */
export interface Server {
  readonly host: string;
  readonly port: number;
}

/** What a connection is for. Each may have a login of its own. */
export type Role = "producer" | "consumer" | "admin";

const OBJECT: Rule = { accepts: isRecord, expected: "an object" };

const RULES: Rules = {
  ...Object.fromEntries(
    ["tls", "sasl", "producer", "consumer", "admin", "publish"].map((name) => [name, OBJECT]),
  ),
  publishMessage: OBJECT,
  maxPayload: MAX_PAYLOAD_RULE,
};

function urlsOf({ url, bootstrapBrokers }: KafkaTransporterOptions): unknown[] {
  const given = toList<unknown>(url ?? bootstrapBrokers ?? undefined).flatMap((each) => {
    if (isRecord(each)) return `${each.host as string}:${each.port as number}`;
    return typeof each === "string" ? each.split(/,(?![^,:]*@)/) : [each];
  });
  return given.length > 0 ? given : ["localhost"];
}

/** Checks the options, and gives the servers to ask first. */
export function serversOf(options: KafkaTransporterOptions): Server[] {
  checkOptions(options, RULES);
  return urlsOf(options).map((url) => {
    const { host, port, username } = readServerUrl(url, { kafka: 9092 });
    if (username !== undefined) {
      throw new BrokerOptionsError(
        "A Kafka URL takes no login. Set the option 'sasl' to { mechanism, username, password }.",
      );
    }
    return { host, port };
  });
}

/** How to secure a connection. A role with no settings of its own takes those that another has. */
export function securityOf(options: KafkaTransporterOptions, role: Role): Values {
  const { producer, consumer, admin } = options;
  const given: unknown[] = [options[role], options, producer, consumer, admin];
  const layers = given.filter(isRecord);
  const find = (name: string): unknown => layers.find((layer) => layer[name])?.[name];
  const tls = find("tls") ?? find("ssl");
  return { tls, sasl: find("sasl"), tlsServerName: find("tlsServerName") };
}
