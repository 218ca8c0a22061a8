import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { MoleculerClientError } from "../../index";
import { bearerCheck, isListed, isLoopback, parseHost, withoutBrackets } from "../../runner";
import { show } from "../json-values";
import type { SidecarSettings } from "../settings";

/** Decides who may use the sidecar. */
export class Access {
  private readonly isOpen: boolean;
  private readonly hasToken: (request: IncomingMessage) => boolean;
  /** The last `Host` that passed: nearly every request repeats it. */
  private knownHost: string | undefined;

  constructor(private readonly settings: SidecarSettings) {
    this.isOpen = !isLoopback(settings.host);
    this.hasToken = bearerCheck(settings.token);
  }

  /** Throws 403 for a request from a web page, be it cross-site or through a rebound DNS name. */
  checkSource({ headers: { host, origin } }: IncomingMessage): void {
    if (host !== undefined && host !== this.knownHost) {
      if (!this.isOwnName(host)) {
        const message = `The sidecar does not answer to the Host ${show(host)}. If that name is its own, add it to SIDECAR_SERVER_NAMES.`;
        throw new MoleculerClientError(message, 403, "FOREIGN_HOST");
      }
      this.knownHost = host;
    }
    if (origin !== undefined && origin !== `http://${host}`) {
      const message = `Requests from web pages are refused, and this one has the Origin ${show(origin)}. Put an API gateway in front of browsers.`;
      throw new MoleculerClientError(message, 403, "FOREIGN_ORIGIN");
    }
  }

  /** Throws 401 unless the request has the token, if one is set. */
  checkToken(request: IncomingMessage): void {
    if (this.hasToken(request)) return;
    const message = "Send the sidecar's token in the header 'Authorization: Bearer <token>'.";
    throw new MoleculerClientError(message, 401, "UNAUTHORIZED");
  }

  private isOwnName(host: string): boolean {
    const { name, port } = parseHost(host);
    if (name === undefined) return false;
    if (isLoopback(name) || isListed(this.settings.serverNames, name, port)) return true;
    if (!this.isOpen) return false;
    // A page can rebind only a public DNS name, and never has the token.
    return (
      this.settings.token !== undefined || isIP(withoutBrackets(name)) > 0 || !name.includes(".")
    );
  }
}
