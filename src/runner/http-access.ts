import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { BlockList, isIP } from "node:net";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

const HOST = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/;

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

/** An IPv6 address without the brackets that a URL puts around it; any other host as it is. */
export function withoutBrackets(host: string): string {
  return host.startsWith("[") && host.endsWith("]") ? host.slice(1, -1) : host;
}

/** Whether `host` is `localhost` or a loopback address. No name is looked up. */
export function isLoopback(host: string): boolean {
  const address = withoutBrackets(host);
  const family = isIP(address);
  if (family === 0) return address.toLowerCase() === "localhost";
  return LOOPBACK.check(address, family === 4 ? "ipv4" : "ipv6");
}

/** Whether one of `entries` (`name`, `name:port` or `*.domain`) covers this host and port. */
export function isListed(entries: readonly string[], hostname: string, port: string): boolean {
  return entries.some((entry) =>
    [hostname, `${hostname}:${port}`].some((host) =>
      entry.startsWith("*.") ? host.endsWith(entry.slice(1)) : host === entry,
    ),
  );
}

/** The parts of a `Host` header, in lower case. The name is undefined if the header is malformed. */
export function parseHost(host: string): { name: string | undefined; port: string } {
  const [, name, port = "80"] = HOST.exec(host.toLowerCase()) ?? [];
  return { name, port };
}

/** Returns a test of whether a request bears `token`. With no token, every request passes. */
export function bearerCheck(token: string | undefined): (request: IncomingMessage) => boolean {
  if (token === undefined) return () => true;
  const expected = digest(token);
  return ({ headers }) => {
    const given = /^bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1] ?? "";
    // Digests have one length, so the comparison does not reveal the token's.
    return timingSafeEqual(digest(given), expected);
  };
}
