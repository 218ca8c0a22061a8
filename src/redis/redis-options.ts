import { BrokerOptionsError } from "../core/errors";
import { isRecord, type Values } from "../core/records";
import { chooseTls, readSwitch, readTlsOption } from "../core/tls-option";

/** How to reach a Redis server. Others go to `ioredis`, except those on reconnecting and queueing. */
export interface RedisOptions {
  /** `redis://user:password@host:6379/0`, or `rediss://` for TLS. Its parts beat the other options. */
  url?: string;
  /** Default `localhost`. */
  host?: string;
  /** Default 6379. */
  port?: number;
  username?: string;
  password?: string;
  /** Default 0. */
  db?: number;
  /** Turns TLS on; an object holds options of `tls.connect`. */
  tls?: boolean | object;
  /** Whether to go to the primary when the server turns out to be a replica. Default true. */
  followPrimary?: boolean;
  [option: string]: unknown;
}

const URL_PARTS =
  /^(?:(rediss?):\/\/)?(?:([^:]*)(?::(.*))?@)?(?:\[([\da-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?(?:\/(\d*))?(?:\?([^@]*))?$/is;

const SECURE_SCHEME = "rediss://";
const NUMBERS = ["family", "db", "keepAlive", "commandTimeout", "sentinelMaxConnections"];

function badUrl(): Error {
  return new BrokerOptionsError(
    "The Redis URL is malformed. Write it as redis://host:6379 or redis://user:password@host:6379/0, with special characters percent-encoded.",
  );
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw badUrl();
  }
}

function parseUrl(url: unknown): Values {
  const parts = typeof url === "string" ? URL_PARTS.exec(url.trim()) : null;
  if (!parts) throw badUrl();
  const [, scheme, username, password, ipv6, name, port, db, query] = parts;
  if (password?.startsWith("//") && !scheme) throw badUrl();
  const found: Values = {
    host: ipv6 ?? (name || undefined),
    port: port ? Number(port) : undefined,
    db: db ? Number(db) : undefined,
    username: decode(username),
    password: decode(password),
    [SECURE_SCHEME]: scheme?.toLowerCase() === "rediss" ? true : undefined,
  };
  for (const [key, value] of new URLSearchParams(query)) {
    if (/^(tls|ssl)$/i.test(key)) found[`?${key}=${readSwitch(key, value)}`] = value;
    else found[key] ??= NUMBERS.includes(key) ? Number(value) : value;
  }
  return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
}

function wholeNumber(name: string, value: unknown, min: number, max: number): number {
  const number = typeof value === "string" ? Number(value) : value;
  if (typeof number === "number" && Number.isInteger(number) && number >= min && number <= max)
    return number;
  throw new BrokerOptionsError(`The Redis ${name} must be a whole number from ${min} to ${max}.`);
}

function readSentinels({ sentinels, name }: RedisOptions): Values[] {
  if (!Array.isArray(sentinels) || sentinels.length === 0 || !sentinels.every(isRecord) || !name) {
    throw new BrokerOptionsError(
      "Redis Sentinel needs 'sentinels', a list of { host, port }, and the 'name' of the primary.",
    );
  }
  return sentinels.map(({ host, port, family }) => ({
    host: host ?? "localhost",
    port: wholeNumber("sentinel's port", port || 26379, 1, 65535),
    ...(family === undefined ? {} : { family }),
  }));
}

/** Replaces every way to speak of TLS by `tls` and `sentinelTLS`: settings, or nothing for plain text. */
function settleTls(options: RedisOptions): void {
  const { tls, ssl, socket, sentinels, enableTLSForSentinelMode: apart } = options;
  const ways: Values = {
    // `ioredis` knows the certificates of some hosted servers by name.
    tls: /^RedisCloud/.test(typeof tls === "string" ? tls : "") ? { profile: tls } : tls,
    // As other clients spell it.
    ssl,
    "socket.tls": isRecord(socket) ? socket.tls : undefined,
    enableTLSForSentinelMode: sentinels ? apart : undefined,
  };
  for (const key of Object.keys(options)) {
    if (key !== SECURE_SCHEME && !key.startsWith("?")) continue;
    ways[key] = options[key];
    delete options[key];
  }
  const choice = chooseTls(ways);
  options.tls = choice.tls || undefined;
  options.tlsConflict = choice.conflict;
  if (!sentinels) return;
  // With `enableTLSForSentinelMode`, `tls` has always stood for the servers alone.
  const inherited = readSwitch("enableTLSForSentinelMode", apart) ? undefined : options.tls;
  options.sentinelTLS =
    (readTlsOption("sentinelTLS", options.sentinelTLS) ?? inherited) || undefined;
}

/** The options for `ioredis`, checked, with the URL taken apart. An error never repeats the URL. */
export function resolveRedisOptions(given: string | RedisOptions): RedisOptions {
  const { url, ...rest }: RedisOptions = typeof given === "string" ? { url: given } : given;
  if (rest.cluster) {
    throw new BrokerOptionsError(
      "Redis Cluster is not supported. Use a single server, or Sentinel through the option 'sentinels'.",
    );
  }
  const options: RedisOptions = { ...rest, ...(url === undefined ? {} : parseUrl(url)) };
  settleTls(options);
  if (options.sentinels) options.sentinels = readSentinels(options);
  return {
    ...options,
    host: options.host ?? "localhost",
    port: wholeNumber("port", options.port ?? 6379, 1, 65535),
    db: wholeNumber("option 'db'", options.db ?? 0, 0, 2 ** 31 - 1),
    followPrimary: readSwitch("followPrimary", options.followPrimary),
  };
}
