import { isListed, isLoopback } from "../../runner";
import { refuse } from "./fields";

/** Where handlers may be. */
export interface UrlRules {
  readonly allowedHosts: readonly string[];
  /** The port that the sidecar listens on. */
  readonly ownPort: number;
}

const ABSOLUTE = /^[a-z][a-z\d+.-]*:/i;

/**
 * The URL of a handler: `handler` if it is absolute, or else appended to `baseUrl`, whose own path
 * stays. Throws 422 unless the rules allow it. No message repeats the URL, which may hold a secret.
 */
export function handlerUrl(
  handler: unknown,
  baseUrl: string | undefined,
  path: string,
  { allowedHosts, ownPort }: UrlRules,
): URL {
  if (typeof handler !== "string") refuse(path, "must be the URL of a handler.", "required");
  let text = handler;
  if (!ABSOLUTE.test(handler)) {
    if (!baseUrl) refuse(path, "is a relative URL, so the schema needs 'settings.baseUrl'.");
    const [base, rest] = [baseUrl.replace(/\/$/, ""), handler.replace(/^\//, "")];
    text = /^(\?|$)/.test(handler) ? baseUrl + handler : `${base}/${rest}`;
  }
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    refuse(path, "must give a URL that starts with http:// or https://.", "url");
  }
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    refuse(path, "has a user name or password that is not correctly percent-encoded.", "url");
  }
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  if (isLoopback(url.hostname)) {
    if (Number(port) === ownPort) refuse(path, "points at the sidecar's own port.", "host");
  } else if (!isListed(allowedHosts, url.hostname, port)) {
    const problem = `is on the host '${url.hostname}', which is neither loopback nor in SIDECAR_ALLOWED_HOSTS.`;
    refuse(path, problem, "host");
  }
  return url;
}
