import type { IncomingMessage, ServerResponse } from "node:http";
import type { Readable } from "node:stream";
import { MoleculerClientError } from "../../index";
import { show } from "../json-values";

/** One request, as a route sees it. */
export interface Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** What follows a route that ends in `/`, percent-decoded. */
  readonly name: string;
  readonly query: string;
  /** The request's body, if that is a stream. */
  stream: Readable | undefined;
}

/** Answers a request whose JSON is `body`. It may throw or reject in place of answering. */
export type Serve = (exchange: Exchange, body: unknown) => Promise<void> | void;

/** By path without `/v1`, then by method. A path that ends in `/` takes a name after it. */
export type Routes = ReadonlyMap<string, Readonly<Partial<Record<string, Serve>>>>;

function decoded(name: string): string {
  try {
    return name.includes("%") ? decodeURIComponent(name) : name;
  } catch {
    const message = `${show(name)} is not correctly percent-encoded.`;
    throw new MoleculerClientError(message, 400, "INVALID_URL");
  }
}

/** Finds what serves a request. Throws 404, 405, or 400 for a malformed path. */
export function route(
  routes: Routes,
  request: IncomingMessage,
  response: ServerResponse,
): Exchange & { readonly serve: Serve } {
  const url = request.url!;
  const mark = url.indexOf("?");
  const end = mark === -1 ? url.length : mark;
  const path = url.slice(url.startsWith("/v1/") ? 3 : 0, url[end - 1] === "/" ? end - 1 : end);
  const cut = path.lastIndexOf("/") + 1;
  const named = cut < path.length ? routes.get(path.slice(0, cut)) : undefined;
  const methods = named ?? (cut < path.length ? routes.get(path) : undefined);
  if (methods === undefined) {
    const message = `There is no route ${show(url.slice(0, end))}. GET /v1/openapi.json lists the routes.`;
    throw new MoleculerClientError(message, 404, "ROUTE_NOT_FOUND");
  }
  const serve = methods[request.method!];
  if (serve === undefined) {
    const allowed = Object.keys(methods).join(", ");
    response.setHeader("allow", allowed);
    const message = `${show(url.slice(0, end))} takes ${allowed}, not ${request.method}.`;
    throw new MoleculerClientError(message, 405, "METHOD_NOT_ALLOWED");
  }
  const name = named === undefined ? "" : decoded(path.slice(cut));
  return { request, response, name, query: url.slice(end + 1), stream: undefined, serve };
}
