import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { json } from "node:stream/consumers";
import { MoleculerClientError, type MoleculerError, type ServiceBroker } from "../../index";
import { bearerCheck, RunnerError } from "../../runner";
import { type Api, createApi } from "../api";
import { reasonOf } from "../redact";
import type { ConsoleSettings } from "../settings";
import type { Answer } from "../views";
import { checkSource } from "./access";
import { type Content, readFiles } from "./files";

/** Open connections, and requests in hand. Further ones are refused at once. */
const [MAX_CONNECTIONS, MAX_REQUESTS] = [200, 200];
/** Bytes in a request. */
const MAX_BODY = 2 ** 20;
/** Milliseconds after which a connection on which nothing moves is closed. */
const PATIENCE = 60_000;

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
};

const asJson = (value: unknown): Content => ({
  type: "application/json",
  body: JSON.stringify(value),
});

function refuse(code: number, type: string, message: string): never {
  throw new MoleculerClientError(message, code, type);
}

async function readBody(request: IncomingMessage): Promise<Record<string, unknown>> {
  const { "content-type": type = "", "content-length": length } = request.headers;
  if (!type.startsWith("application/json")) refuse(415, "NOT_JSON", "Send application/json.");
  if (!(Number(length) <= MAX_BODY))
    refuse(
      413,
      "TOO_LARGE",
      `A request must state its length, and have at most ${MAX_BODY} bytes.`,
    );
  const body = await json(request).catch(() => undefined);
  if (typeof body !== "object" || body === null) refuse(400, "BAD_REQUEST", "Send a JSON object.");
  return body as Record<string, unknown>;
}

/** Serves the page and its API. The page pulls each view, so nothing piles up for a tab that stalls. */
export class ConsoleServer {
  private readonly server = createServer((request, response) => {
    void this.receive(request, response);
  });
  private readonly files = readFiles();
  private readonly hasToken: (request: IncomingMessage) => boolean;
  private readonly api: Api;
  private requests = 0;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly settings: ConsoleSettings,
  ) {
    this.hasToken = bearerCheck(settings.token);
    this.api = createApi(broker);
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.timeout = PATIENCE;
  }

  /** Resolves with the page's address. */
  async listen(): Promise<string> {
    const { host, port } = this.settings;
    try {
      await once(this.server.listen({ host, port, exclusive: true }), "listening");
    } catch (cause) {
      const message = `The console cannot listen: ${reasonOf(cause)}. Give it another port or host.`;
      throw new RunnerError(message, { cause });
    }
    const actual = (this.server.address() as AddressInfo).port;
    return `http://${isIPv6(host) ? `[${host}]` : host}:${actual}/`;
  }

  close(): void {
    this.server.close().closeAllConnections();
    this.api.close();
  }

  private async receive(request: IncomingMessage, response: ServerResponse): Promise<void> {
    let status = 200;
    let content: Content;
    try {
      if (++this.requests > MAX_REQUESTS) refuse(429, "BUSY", "The console has too much to do.");
      content = await this.answer(request);
    } catch (error) {
      const { code = 500, type } = error as Partial<MoleculerError>;
      status = Number.isInteger(code) && code >= 400 && code < 600 ? code : 500;
      content = asJson({ type, message: reasonOf(error) });
    }
    this.requests--;
    response.writeHead(status, { ...HEADERS, "content-type": `${content.type}; charset=utf-8` });
    response.end(content.body);
  }

  private async answer(request: IncomingMessage): Promise<Content> {
    checkSource(request, this.settings);
    const { api, broker } = this;
    const { readOnly } = this.settings;
    const { pathname, searchParams } = new URL(request.url!, "http://console");
    const isGet = request.method === "GET";
    const file = isGet && this.files.get(pathname);
    if (file) return file;
    if (!this.hasToken(request)) refuse(401, "UNAUTHORIZED", "The console needs its token.");

    const name = /^\/api\/(\w+)$/.exec(pathname)?.[1] ?? "";
    const read = isGet && api.views.get(name);
    const command = request.method === "POST" && api.commands.get(name);
    if (command && readOnly) refuse(403, "READ_ONLY", "This console runs with --read-only.");
    let view: unknown;
    if (read) {
      api.keepWatching();
      view = await read((key) => searchParams.get(key) ?? "");
    } else if (command) view = await command(await readBody(request));
    else refuse(404, "NOT_FOUND", "The console has nothing at this address.");
    const { namespace, nodeID, connected } = broker;
    const status = { namespace, nodeID, connected, readOnly, now: Date.now() };
    return asJson({ status, view: view ?? null } satisfies Answer<unknown>);
  }
}
