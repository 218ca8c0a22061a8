import { BrokerOptionsError } from "../core/errors";
import type { Values } from "../core/records";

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
  [option: string]: unknown;
}

const URL_PARTS =
  /^(?:(rediss?):\/\/)?(?:([^:]*)(?::(.*))?@)?(?:\[([\da-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?(?:\/(\d*))?(?:\?([^@]*))?$/is;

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
    tls: scheme?.toLowerCase() === "rediss" ? true : undefined,
  };
  for (const [key, value] of new URLSearchParams(query)) {
    found[key] ??= key === "family" || key === "db" ? Number(value) : value;
  }
  return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
}

/** The options for `ioredis`, with the URL taken apart. An error never repeats the URL. */
export function resolveRedisOptions(given: string | RedisOptions): RedisOptions {
  const { url, ...rest }: RedisOptions = typeof given === "string" ? { url: given } : given;
  if (rest.cluster) {
    throw new BrokerOptionsError(
      "Redis Cluster is not supported. Use a single server, or Sentinel through the option 'sentinels'.",
    );
  }
  const options: RedisOptions = { ...rest, ...(url === undefined ? {} : parseUrl(url)) };
  if (options.tls === true) options.tls = typeof rest.tls === "object" ? rest.tls : {};
  const port = Number(options.port ?? 6379);
  if (!Number.isInteger(port) || port < 1 || port > 65535) {
    throw new BrokerOptionsError("The Redis port must be a whole number from 1 to 65535.");
  }
  return { ...options, host: options.host ?? "localhost", port };
}
