import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import {
  type BrokerOptions,
  BrokerOptionsError,
  MoleculerRetryableError,
  type ServiceBroker,
} from "../index";
import { createProbeHandler, type ProbeHandler, RunnerError } from "../runner";
import { Access } from "./http/access";
import { collectBody, parseBody } from "./http/json-body";
import { replyWithError } from "./http/replies";
import { route, type Routes } from "./http/router";
import { HandlerClient } from "./outside/handler-client";
import { Registrations } from "./registration/registrations";
import { createRoutes } from "./routes";
import type { SidecarSettings } from "./settings";
import { visibilityGuard } from "./visibility";

/** Milliseconds that a client's unused connection stays open: longer than clients keep theirs. */
const KEEP_ALIVE = 95_000;
/** Milliseconds that a client has to send its whole request. */
const REQUEST_PATIENCE = 60_000;
/** Milliseconds that a request waits for the broker to finish starting. */
const START_PATIENCE = 5000;
/** Milliseconds that the last answers get to leave, once the broker has stopped. */
const CLOSE_PATIENCE = 1000;
/** Milliseconds between looks at a state that announces no change. */
const POLL = 10;
/** Open connections; further ones are closed at once. */
const MAX_CONNECTIONS = 10_000;

/** The broker options that a sidecar needs, laid over the user's. */
export function withSidecarOptions(options: BrokerOptions): BrokerOptions {
  return { ...options, interceptors: [visibilityGuard, ...[options.interceptors ?? []].flat()] };
}

/** The HTTP server in front of a broker. Listen before the broker starts, and close after it stops. */
export class Sidecar {
  private readonly server = createServer(
    { keepAliveTimeout: KEEP_ALIVE, requestTimeout: REQUEST_PATIENCE },
    (request, response) => this.receive(request, response),
  );
  private readonly access: Access;
  private readonly client: HandlerClient;
  private readonly routes: Routes;
  private readonly probes: ProbeHandler;
  private port = 0;

  /** The broker's options must have been through `withSidecarOptions`. */
  constructor(
    private readonly broker: ServiceBroker,
    private readonly settings: SidecarSettings,
  ) {
    if (!broker.options.interceptors.includes(visibilityGuard)) {
      throw new BrokerOptionsError("The sidecar's broker lacks the guard of protected actions.");
    }
    this.access = new Access(settings);
    this.client = new HandlerClient(settings);
    this.probes = createProbeHandler(broker);
    const registrations = new Registrations(broker, this.client, settings, () => this.port);
    this.routes = createRoutes(broker, registrations, (purpose) => this.admit(purpose));
    this.server.maxConnections = MAX_CONNECTIONS;
  }

  /** Opens the port, and gives the sidecar's URL. */
  async listen(): Promise<string> {
    const { host, port } = this.settings;
    try {
      await once(this.server.listen({ host, port }), "listening");
    } catch (error) {
      const { message } = error as Error;
      throw new RunnerError(`Could not listen: ${message}. Check SIDECAR_HOST and SIDECAR_PORT.`);
    }
    const logger = this.broker.getLogger("sidecar");
    this.server.on("error", (error) => logger.error("Could not accept a connection.", error));
    this.port = (this.server.address() as AddressInfo).port;
    const url = `http://${isIPv6(host) ? `[${host}]` : host}:${this.port}`;
    logger.info(`Listening on ${url}`);
    return url;
  }

  /** Closes the port and every connection, in both directions. */
  async close(): Promise<void> {
    this.client.close();
    if (!this.server.listening) return;
    // Calls that the line above failed are answered first.
    await nextTurn();
    const sweep = setInterval(() => this.server.closeIdleConnections(), POLL);
    const limit = setTimeout(() => this.server.closeAllConnections(), CLOSE_PATIENCE);
    await new Promise((resolve) => this.server.close(resolve));
    clearInterval(sweep);
    clearTimeout(limit);
  }

  private receive(request: IncomingMessage, response: ServerResponse): void {
    const fail = (error: unknown): void => replyWithError(response, error);
    try {
      this.access.checkSource(request);
      // An orchestrator's probes carry no token; a scraper can.
      const isProbe = request.method !== "POST" && /^\/(live|ready)\/?(\?|$)/.test(request.url!);
      if (!isProbe) this.access.checkToken(request);
      if (!request.url!.startsWith("/v1/") && this.probes(request, response)) return;

      const exchange = route(this.routes, request, response);
      const serve = (bytes: Buffer): void => {
        try {
          const body = request.method === "POST" ? parseBody(bytes, request) : undefined;
          exchange.serve(exchange, body)?.catch(fail);
        } catch (error) {
          fail(error);
        }
      };
      collectBody(request, this.settings.maxBodySize, serve, fail);
    } catch (error) {
      fail(error);
    }
  }

  /** Settles once a broker that is not in the state "started" can take the request, or cannot. */
  private async admit(purpose: "message" | "registration"): Promise<void> {
    const { broker } = this;
    const isStarting = (): boolean => broker.state === "created" || broker.state === "starting";
    const deadline = performance.now() + START_PATIENCE;
    while (isStarting() && performance.now() < deadline) await sleep(POLL);
    if (broker.started) return;
    if (isStarting()) {
      // One of the node's own services may be waiting for the one that is being registered.
      if (purpose === "registration" && broker.connected) return;
      const message = "The sidecar is still starting. Try again once GET /ready answers 200.";
      throw new MoleculerRetryableError(message, 503, "SIDECAR_STARTING");
    }
    // A handler that is being drained may need to call back before it can answer.
    if (purpose === "message" && broker.state === "stopping" && this.client.busy) return;
    throw new MoleculerRetryableError("The sidecar is stopping.", 503, "SIDECAR_STOPPING");
  }
}
