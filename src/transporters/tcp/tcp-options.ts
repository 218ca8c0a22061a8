import { createSecureContext, type SecureContextOptions } from "node:tls";
import { BrokerOptionsError, messageOf } from "../../core/errors";
import { isRecord, type Values } from "../../core/records";
import {
  BOOLEAN,
  findProblem,
  integerRule,
  layered,
  numberRule,
  objectRule,
  type Rule,
  typeRule,
} from "../../core/settings";
import { readTlsOption } from "../../core/tls-option";
import { MAX_MESSAGE_SIZE } from "../../core/transporter";
import { MB } from "../limits";
import { isHost } from "./addresses";

/** Options of the TCP transporter. All but `host`, `token` and `tls` are Moleculer's. */
export interface TcpTransporterOptions {
  /**
   * Other nodes, each as `host:port/nodeID`: a list, text with commas, an object by node ID, or
   * `file://` and the path of a file that holds one of those. One running node is enough.
   */
  urls?: string | readonly string[] | Readonly<Record<string, string>> | null;
  /** The port to listen on. Default: that of this node's entry in `urls`, or else a free one. */
  port?: number | null;
  /** The address to listen on. Default: all. A node on loopback also dials only loopback. */
  host?: string;
  /** A secret of at least 16 characters that a node must know to join. It is never sent. */
  token?: string;
  /** Encrypts all traffic, and admits only nodes with a certificate that `ca` has signed. */
  tls?: (SecureContextOptions & Required<Pick<SecureContextOptions, "ca">>) | false;
  /** Whether a node that Moleculer tells of is dialled by its host name, not its IP. Default true. */
  useHostname?: boolean;
  /** Seconds between rounds of gossip, and between attempts to reach a node. Default 2. */
  gossipPeriod?: number;
  /** Bytes of the largest packet that this node reads. Default 1 MB; 0 means 64 MB. */
  maxPacketSize?: number;
  /** Has no effect: a node keeps a connection to every other. */
  maxConnections?: number;
  /** Whether to find nodes on the local network. Default true. */
  udpDiscovery?: boolean;
  /** Default 4445. */
  udpPort?: number;
  /** The address of the one interface to use. Default: `host`, or else all. */
  udpBindAddress?: string | null;
  /** Seconds between announcements. Default 30. */
  udpPeriod?: number;
  /** Whether several nodes of one machine can share `udpPort`. Default true. */
  udpReuseAddr?: boolean;
  /** Announcements after which the node only listens. Default 0, for no limit. */
  udpMaxDiscovery?: number;
  /** The multicast group; false or null for none. Default `239.0.0.0`. */
  udpMulticast?: string | false | null;
  /** Routers that an announcement may pass, plus one. Default 1. */
  udpMulticastTTL?: number;
  /** Broadcast addresses to announce to; true for those of every interface. Default false. */
  udpBroadcast?: boolean | string | readonly string[];
  /** Has no effect. */
  debug?: boolean;
}

const DEFAULTS = {
  useHostname: true,
  gossipPeriod: 2,
  maxPacketSize: MB,
  udpDiscovery: true,
  udpPort: 4445,
  udpPeriod: 30,
  udpReuseAddr: true,
  udpMaxDiscovery: 0,
  udpMulticast: "239.0.0.0",
  udpMulticastTTL: 1,
  udpBroadcast: false,
};

/** The options, checked and with their defaults. */
export type TcpSettings = TcpTransporterOptions &
  Required<Pick<TcpTransporterOptions, keyof typeof DEFAULTS>>;

/** The least `maxPacketSize`. */
export const MIN_PACKET_SIZE = 16 * 1024;

const ANY: Rule = { accepts: () => true, expected: "" };
const HOST: Rule = { accepts: isHost, expected: "an IP address or a host name" };
const PERIOD = numberRule(0.05, 86_400, "seconds");

const RULE = objectRule({
  urls: {
    accepts: (value) => typeof value === "string" || typeof value === "object",
    expected: "a list, an object or a string",
  },
  port: integerRule(0, 65_535),
  host: HOST,
  // These two are checked apart, so that no message shows them.
  token: ANY,
  tls: ANY,
  useHostname: BOOLEAN,
  gossipPeriod: PERIOD,
  maxPacketSize: integerRule(MIN_PACKET_SIZE),
  maxConnections: integerRule(0),
  udpDiscovery: BOOLEAN,
  udpPort: integerRule(1, 65_535),
  udpBindAddress: HOST,
  udpPeriod: PERIOD,
  udpReuseAddr: BOOLEAN,
  udpMaxDiscovery: integerRule(0),
  udpMulticast: typeRule("string", "boolean"),
  udpMulticastTTL: integerRule(0, 255),
  udpBroadcast: {
    accepts: (value) => typeof value === "boolean" || [value].flat().every(isHost),
    expected: "true, false, an address or a list of addresses",
  },
  debug: BOOLEAN,
});

function readTls(option: unknown): TcpSettings["tls"] {
  const tls = readTlsOption("tls", option);
  if (!tls) return false;
  try {
    if (!tls.ca || !(tls.pfx ?? (tls.key && tls.cert))) throw new Error("one of them is missing");
    createSecureContext(tls);
    return { ...tls, requestCert: true, rejectUnauthorized: true } as never;
  } catch (error) {
    // Node's message for a wrong type quotes the value.
    const reason = error instanceof TypeError ? "one has the wrong type" : messageOf(error);
    throw new BrokerOptionsError(
      `The TCP option 'tls' needs 'key', 'cert' and 'ca', each with the text of a PEM file: ${reason}.`,
    );
  }
}

/** Checks the options. `url` is where a `tcp://` string arrives. */
export function resolveTcpOptions(input: string | TcpTransporterOptions): TcpSettings {
  const { url, ...given }: Values = isRecord(input) ? input : { url: input };
  given.urls = url ?? given.urls;
  for (const key of ["port", "udpPort"]) {
    // They often come from the environment.
    if (typeof given[key] === "string" && /^\d+$/.test(given[key])) given[key] = Number(given[key]);
  }
  if (given.maxPacketSize === 0) given.maxPacketSize = MAX_MESSAGE_SIZE;
  if (given.udpMulticast === null) given.udpMulticast = false;
  if (given.udpMulticast === true) delete given.udpMulticast;
  const problem = findProblem("transporter.options", given, RULE);
  if (problem) throw new BrokerOptionsError(problem);
  const { token } = given;
  // An unset variable of the environment must not leave the cluster open.
  if ("token" in given && (typeof token !== "string" || token.length < 16)) {
    throw new BrokerOptionsError(
      "The TCP option 'token' must be text of at least 16 characters. Leave it out to admit every node.",
    );
  }
  const settings = layered<TcpSettings>(DEFAULTS, given);
  const maxPacketSize = Math.min(settings.maxPacketSize, MAX_MESSAGE_SIZE);
  return { ...settings, maxPacketSize, tls: readTls(given.tls) };
}
