import { BrokerOptionsError } from "../../core/errors";

/** What a server's URL says. */
export interface ServerUrl {
  /** In lower case, with no colon. */
  readonly scheme: string;
  readonly host: string;
  readonly port: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly path: string;
  readonly query: URLSearchParams;
}

/**
 * Reads a URL. `ports` has the default port of each allowed scheme; the first stands for a missing
 * scheme. An error never repeats the text, which may hold a password.
 */
export function readServerUrl(text: unknown, ports: Readonly<Record<string, number>>): ServerUrl {
  const [usual = ""] = Object.keys(ports);
  try {
    const given = (text as string).trim();
    const url = new URL(given.includes("://") ? given : `${usual}://${given}`);
    const scheme = url.protocol.slice(0, -1);
    // A '/', '?' or '#' in a password ends the authority early, and the user is taken for the host.
    const isCut = `${url.pathname}${url.search}${url.hash}`.includes("@") && url.username === "";
    if (Object.hasOwn(ports, scheme) && !isCut) {
      return {
        scheme,
        host: url.hostname.replace(/^\[|\]$/g, "") || "localhost",
        port: Number(url.port) || ports[scheme]!,
        username: decodeURIComponent(url.username) || undefined,
        password: decodeURIComponent(url.password) || undefined,
        path: url.pathname,
        query: url.searchParams,
      };
    }
  } catch {
    // Reported below.
  }
  throw new BrokerOptionsError(
    `The transporter's URL is malformed. Write it as ${usual}://host:${ports[usual]} or ${usual}://user:pass@host:${ports[usual]}, with special characters percent-encoded.`,
  );
}

/** `host:port`, with no credentials. */
export function addressOf({ host, port }: { host: string; port: number }): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The error that says why a connection failed. A name with several addresses gives one for each. */
export function connectionError(error: unknown): Error {
  const { errors, message } = error as AggregateError;
  return (!message && Array.isArray(errors) ? errors[0] : error) as Error;
}
