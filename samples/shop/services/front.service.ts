import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { MoleculerClientError, MoleculerError, Service, ServiceBroker } from "isomerjs";

/** The actions that the outside may call. */
const OPEN_ACTIONS = new Set(["catalog.list", "orders.place", "orders.mine"]);

/** Stands in for your sessions or your identity provider. */
const USERS = new Map([
  ["Bearer ada-token", "ada"],
  ["Bearer grace-token", "grace"],
]);

const MAX_BODY_BYTES = 100_000;

async function readJson(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new MoleculerClientError("The body is too large.", 413);
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString() || "{}");
  } catch {
    throw new MoleculerClientError("The body must be JSON.", 400);
  }
}

/** Serves `POST /<action>`. It alone knows who the user is, and tells the services in the meta. */
@Service("front")
export class FrontService {
  private readonly server = createServer((request, response) => this.answer(request, response));

  constructor(private readonly broker: ServiceBroker) {}

  async started() {
    await once(this.server.listen(Number(process.env.PORT || 3000), "127.0.0.1"), "listening");
    const { port } = this.server.address() as AddressInfo;
    this.broker.logger.info(`The shop is at http://127.0.0.1:${port}.`);
  }

  /** The broker has let the running calls finish by now. */
  async stopped() {
    const closed = once(this.server.close(), "close");
    this.server.closeAllConnections();
    await closed;
  }

  private async call(request: IncomingMessage): Promise<unknown> {
    const action = request.url!.slice(1);
    if (request.method !== "POST" || !OPEN_ACTIONS.has(action))
      throw new MoleculerClientError("There is no such route.", 404);
    const { authorization, language } = request.headers;
    const user = USERS.get(authorization ?? "");
    if (authorization !== undefined && user === undefined)
      throw new MoleculerClientError("The token is unknown.", 401);
    return this.broker.call(action, await readJson(request), {
      meta: user ? { user } : {},
      headers: language ? { language } : {},
    });
  }

  private async answer(request: IncomingMessage, response: ServerResponse) {
    let body: unknown;
    try {
      body = await this.call(request);
    } catch (error) {
      // The text of any other error, such as a database's, is not for the outside.
      const isCallers = error instanceof MoleculerError && error.code >= 400 && error.code < 500;
      if (!isCallers) this.broker.logger.error("A request failed.", error);
      const { name, message, code, type, data } = isCallers ? error : new MoleculerError("Failed.");
      body = { name, message, code, type, data };
      response.statusCode = code;
      request.resume();
    }
    response.setHeader("content-type", "application/json").end(JSON.stringify(body));
  }
}
