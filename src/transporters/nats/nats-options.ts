import { BrokerOptionsError } from "../../core/errors";
import { toList, type Values } from "../../core/records";
import { chooseTls } from "../../core/tls-option";
import type { ConnectionOptions } from "../server/server-transporter";

/** Options of the NATS transporter. Others go to the `nats` client, except those on reconnecting. */
export interface NatsTransporterOptions extends ConnectionOptions {
  /** `nats://` or `tls://`, with `user:pass@` or `token@`; commas separate servers. */
  url?: string;
  /** URLs or `host:port`. Default: `127.0.0.1:4222`. */
  servers?: string | readonly string[];
  user?: string;
  pass?: string;
  token?: string;
  /**
   * True demands TLS, and so does an object, which holds `ca`, `cert`, `key`, or `caFile`,
   * `certFile`, `keyFile`. False or null refuses it. Default: TLS if the server offers it.
   */
  tls?: boolean | object | null;
  /** Made by the `nats` package, for NKeys and JWTs. */
  authenticator?: ((nonce?: string) => unknown) | readonly ((nonce?: string) => unknown)[];
  [option: string]: unknown;
}

/** A server, with the client options that its URL implies. */
export interface NatsServer {
  readonly host: string;
  readonly port: number;
  readonly options: Values;
  /** A warning for the log, if the options contradict each other about TLS. */
  readonly tlsConflict?: string | undefined;
}

const URL_PARTS = /^(?:(nats|tls):\/\/)?(?:(.*)@)?([^@/]+)\/?$/is;
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

function badUrl(): Error {
  return new BrokerOptionsError(
    "The NATS URL is malformed. Write it as nats://host:4222 or nats://user:pass@host:4222, with special characters percent-encoded.",
  );
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw badUrl();
  }
}

function credentialsOf(text: string | undefined): Values | undefined {
  if (!text) return undefined;
  const colon = text.indexOf(":");
  if (colon === -1) return { token: decode(text) };
  return { user: decode(text.slice(0, colon)), pass: decode(text.slice(colon + 1)) };
}

/** The host and port in `host:port`, or nothing if it is malformed. */
export function parseAddress(address: string): { host: string; port: number } | undefined {
  const [, ipv6, name, port = "4222"] = ADDRESS.exec(address.trim()) ?? [];
  const host = ipv6 ?? name;
  return host && +port > 0 && +port < 65536 ? { host, port: +port } : undefined;
}

/** The configured servers. One without credentials takes the first that the list has. */
export function serversOf(options: NatsTransporterOptions): NatsServer[] {
  const given = toList<unknown>(options.url ?? options.servers);
  const lists = given.length > 0 ? given : [`127.0.0.1:${Number(options.port ?? 4222)}`];
  const urls = lists
    .flatMap((list) => (typeof list === "string" ? list.split(/,(?=\s*\w+:\/\/)/) : [""]))
    .map((url) => {
      const [, scheme, credentials, hosts] = URL_PARTS.exec(url.trim()) ?? [];
      if (!hosts || credentials?.includes("://")) throw badUrl();
      return { secure: scheme?.toLowerCase() === "tls", hosts, login: credentialsOf(credentials) };
    });
  const shared = urls.find(({ login }) => login)?.login;
  return urls.flatMap(({ secure, hosts, login = shared }) =>
    hosts.split(",").map((text) => {
      const address = parseAddress(text);
      if (!address) throw badUrl();
      const choice = chooseTls({
        tls: options.tls === null ? false : options.tls,
        ssl: options.ssl,
        "tls://": secure || undefined,
      });
      // The client takes false for "if the server offers it", and only null for a refusal.
      const tls = choice.tls === false ? null : choice.tls;
      // A lone name in the URL is the user's, not a token, when the password is given apart.
      const named = login?.token && options.pass ? { user: login.token } : login;
      return { ...address, options: { ...named, tls }, tlsConflict: choice.conflict };
    }),
  );
}
