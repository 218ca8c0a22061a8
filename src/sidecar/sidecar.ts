import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6, type Socket } from "node:net";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import {
  type BrokerOptions,
  BrokerOptionsError,
  MoleculerRetryableError,
  ServiceBroker,
} from "../index";
import { createProbeHandler, type ProbeHandler, RunnerError } from "../runner";
import { Access } from "./http/access";
import { Bodies } from "./http/bodies";
import { Connections } from "./http/connections";
import { Intake } from "./http/intake";
import { Replies, reply, replyWithError } from "./http/replies";
import { roundingCheck } from "./http/rounding";
import { route, type Routes } from "./http/router";
import { HandlerClient } from "./outside/handler-client";
import { Programs } from "./outside/programs";
import { Registrations } from "./registration/registrations";
import { StateFile } from "./registration/state-file";
import { type Admit, createRoutes } from "./routes";
import type { SidecarSettings } from "./settings";
import { visibilityGuard } from "./visibility";

/** Milliseconds that a client's unused connection stays open: longer than clients keep theirs. */
const KEEP_ALIVE = 95_000;
/** Milliseconds that a request waits for the broker to finish starting. */
const START_PATIENCE = 5000;
/** Milliseconds that the last answers get to leave, once the broker has stopped. */
const CLOSE_PATIENCE = 1000;
/** Milliseconds between looks at a state that announces no change. */
const POLL = 10;
/** Connections that the system queues until they are accepted; Node's 511 drops some in a burst. */
const BACKLOG = 4096;

/** The broker options that a sidecar needs, laid over the user's. */
export function withSidecarOptions(options: BrokerOptions): BrokerOptions {
  const interceptors = [visibilityGuard, ...[options.interceptors ?? []].flat()];
  // The console shows the role.
  return { ...options, interceptors, metadata: { ...options.metadata, $role: "sidecar" } };
}

/** The HTTP server in front of a broker. Listen before the broker starts, and close after it stops. */
export class Sidecar {
  private readonly server: Server;
  private readonly connections: Connections;
  private readonly access: Access;
  private readonly intake: Intake;
  private readonly programs: Programs;
  private readonly client: HandlerClient;
  private readonly registrations: Registrations;
  private readonly routes: Routes;
  private readonly probes: ProbeHandler;
  /** Milliseconds between looks for requests that are overdue. */
  private readonly expiryInterval: number;
  private expiry: NodeJS.Timeout | undefined;
  private isRestored = false;
  private isClosed = false;

  /** The broker's options must have been through `withSidecarOptions`. */
  constructor(
    private readonly broker: ServiceBroker,
    private readonly settings: SidecarSettings,
  ) {
    if (!broker.options.interceptors.includes(visibilityGuard)) {
      throw new BrokerOptionsError("The sidecar's broker lacks the guard of protected actions.");
    }
    const { requestTimeout } = settings;
    const bodies = new Bodies(settings, roundingCheck(broker));
    const replies = new Replies(bodies.transfers, requestTimeout);
    this.access = new Access(settings);
    this.connections = new Connections(settings.maxConnections, requestTimeout);
    this.intake = new Intake(settings, bodies, replies);
    this.programs = new Programs(settings.healthInterval, broker.getLogger("sidecar"));
    this.client = new HandlerClient(settings, bodies, this.programs);
    this.registrations = new Registrations(broker, this.client, this.programs);
    this.probes = createProbeHandler(broker);
    this.routes = createRoutes(broker, this.registrations, replies, (purpose) =>
      broker.started && this.isRestored ? undefined : this.admit(purpose),
    );
    this.expiryInterval = Math.min(500, Math.ceil(requestTimeout / 10));
    const limits = {
      keepAliveTimeout: KEEP_ALIVE,
      headersTimeout: requestTimeout,
      // `Connections` times the body.
      requestTimeout: 0,
      connectionsCheckingInterval: this.expiryInterval,
    };
    this.server = createServer(limits, (request, response) => this.receive(request, response));
    this.server.on("connection", (socket: Socket) => this.connections.add(socket));
  }

  /** Opens the port, and gives the sidecar's URL. */
  async listen(): Promise<string> {
    const { host } = this.settings;
    try {
      const address = { host, port: this.settings.port, backlog: BACKLOG };
      await once(this.server.listen(address), "listening");
    } catch (error) {
      const { message } = error as Error;
      throw new RunnerError(`Could not listen: ${message}. Check SIDECAR_HOST and SIDECAR_PORT.`);
    }
    const logger = this.broker.getLogger("sidecar");
    this.server.on("error", (error) => logger.error("Could not accept a connection.", error));
    this.expiry = setInterval(() => this.connections.expire(), this.expiryInterval);
    const { port } = this.server.address() as AddressInfo;
    // Only now: holding the port is what keeps a second sidecar from the same file.
    void this.registrations
      .open(port, this.stateFile(), () => this.mayRestore())
      .catch((error: unknown) => logger.error("Could not restore the registrations.", error))
      .finally(() => (this.isRestored = true));
    const url = `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
    logger.info(`Listening on ${url}`);
    return url;
  }

  /** Closes the port and every connection, in both directions. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.expiry);
    this.programs.close();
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

  /** A port that was picked at random will not be picked again, so nothing is stored for it. */
  private stateFile(): StateFile | undefined {
    const { host, port, stateFolder } = this.settings;
    if (stateFolder === undefined || port === 0) return undefined;
    const { broker } = this;
    const { nodeID: defaultID } = new ServiceBroker({ logger: false, internalServices: false });
    const nodeID = broker.nodeID === defaultID ? undefined : broker.nodeID;
    const identity = { host, port, namespace: broker.options.namespace, nodeID };
    return new StateFile(stateFolder, identity, broker.getLogger("sidecar"));
  }

  private receive(request: IncomingMessage, response: ServerResponse): void {
    const connection = this.connections.begin(request, response);
    if (connection === undefined) return;
    try {
      this.access.checkSource(request);
      // An orchestrator's probes carry no token; a scraper can.
      const probe = request.method !== "POST" && /^\/(live|ready)\/?(\?|$)/.exec(request.url!);
      if (!probe) this.access.checkToken(request);
      else if (probe[1] === "ready" && this.answerUnready(request, response)) return;
      if (!request.url!.startsWith("/v1/") && this.probes(request, response)) return;
      this.intake.take(route(this.routes, request, response), connection);
    } catch (error) {
      replyWithError(response, error);
    }
  }

  /** Answers `/ready` where the node is ready, but not all of its registered services are. */
  private answerUnready({ method }: IncomingMessage, response: ServerResponse): boolean {
    const { broker } = this;
    if (!broker.started || !broker.connected) return false;
    const outages = this.registrations.outages();
    if ((this.isRestored && outages.length === 0) || !/^(GET|HEAD)$/.test(method!)) return false;
    // A program may wait for 200 before it listens, so by default its absence is not 503 for good.
    const { unreadyFor } = this.settings;
    const counts = (since: number): boolean =>
      unreadyFor === 0 || performance.now() - since < unreadyFor;
    const status = !this.isRestored ? "starting" : outages.some(counts) ? "degraded" : "ready";
    const json = JSON.stringify({ status, withdrawn: outages.length || undefined });
    reply(response.setHeader("cache-control", "no-store"), status === "ready" ? 200 : 503, json);
    return true;
  }

  private get isStarting(): boolean {
    return this.broker.state === "created" || this.broker.state === "starting";
  }

  /** Waits as a registration does, but for as long as it takes. False if the node stops first. */
  private async mayRestore(): Promise<boolean> {
    const { broker } = this;
    const deadline = performance.now() + START_PATIENCE;
    const isOverdue = (): boolean =>
      this.isStarting && broker.connected && performance.now() >= deadline;
    while (!broker.started && !this.isClosed && !isOverdue()) await sleep(POLL);
    return !this.isClosed;
  }

  /** Settles once a sidecar that is starting or stopping can take the request, or cannot. */
  private async admit(purpose: Parameters<Admit>[0]): Promise<void> {
    const { broker } = this;
    const isEarly = (): boolean => this.isStarting || (broker.started && !this.isRestored);
    const deadline = performance.now() + START_PATIENCE;
    while (isEarly() && performance.now() < deadline) await sleep(POLL);
    if (broker.started) return;
    if (this.isStarting) {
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
