import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { MoleculerClientError } from "../../index";
import { isListed, isLoopback, parseHost, withoutBrackets } from "../../runner";
import type { ConsoleSettings } from "../settings";

function isOwnName(header: string, { host, serverNames }: ConsoleSettings): boolean {
  const { name, port } = parseHost(header);
  if (name === undefined) return false;
  if (isLoopback(name) || isListed(serverNames, name, port)) return true;
  // Nobody can rebind an address.
  return !isLoopback(host) && isIP(withoutBrackets(name)) > 0;
}

/** Throws 403 for a request from another site, or through a name that is not the console's. */
export function checkSource({ headers, url }: IncomingMessage, settings: ConsoleSettings): void {
  const { host = "", origin, "sec-fetch-site": site = "none" } = headers;
  if (!isOwnName(host, settings)) {
    const message =
      "The console does not answer to this Host. If the name is its own, add it to CONSOLE_SERVER_NAMES.";
    throw new MoleculerClientError(message, 403, "FOREIGN_HOST");
  }
  const isOwnOrigin = [undefined, `http://${host}`, `https://${host}`].includes(origin);
  // An image or a script comes with no Origin. A link from elsewhere may open the page itself.
  const isLink = url === "/" && headers["sec-fetch-dest"] === "document";
  if (!isOwnOrigin || !(site === "none" || site === "same-origin" || isLink)) {
    const message = "The console answers only its own page.";
    throw new MoleculerClientError(message, 403, "FOREIGN_ORIGIN");
  }
}
