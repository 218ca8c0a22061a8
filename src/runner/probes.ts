import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { ServiceBroker } from "../index";
import { RunnerError } from "./runner-error";

/** Whether a node should get traffic, or why not. */
export type Readiness = "ready" | "starting" | "disconnected" | "draining";

/** What the probes report on: one broker, or all workers. */
export interface ProbeSource {
  readiness(): Readiness | Promise<Readiness>;
  /** Prometheus text; undefined if metrics are off. */
  metrics(): Promise<string | undefined> | undefined;
}

/** Answers `/live`, `/ready` and `/metrics`. For any other path it does nothing and returns false. */
export type ProbeHandler = (request: IncomingMessage, response: ServerResponse) => boolean;

const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** The state of `broker`; `isDraining` tells of a stop that has not reached the broker yet. */
export function readinessOf(broker: ServiceBroker | undefined, isDraining: boolean): Readiness {
  if (isDraining || broker?.state === "stopping") return "draining";
  if (broker?.started !== true) return "starting";
  return broker.connected ? "ready" : "disconnected";
}

function send(response: ServerResponse, code: number, body: string | object): void {
  const isText = typeof body === "string";
  response.writeHead(code, {
    "content-type": isText ? METRICS_TYPE : "application/json",
    "cache-control": "no-store",
  });
  response.end(isText ? body : JSON.stringify(body));
}

async function answer(path: string, source: ProbeSource): Promise<[number, string | object]> {
  if (path === "live") return [200, { status: "live" }];
  if (path === "ready") {
    const status = await source.readiness();
    return [status === "ready" ? 200 : 503, { status }];
  }
  const text = await source.metrics();
  if (text !== undefined) return [200, text];
  return [404, { message: "Metrics are off. Set the option 'metrics', or METRICS=true." }];
}

function handlerFor(source: ProbeSource): ProbeHandler {
  return (request, response) => {
    const path = /^\/(live|ready|metrics)\/?(?:\?|$)/.exec(request.url ?? "")?.[1];
    if (path === undefined) return false;
    if (request.method === "GET" || request.method === "HEAD") {
      answer(path, source).then(
        ([code, body]) => send(response, code, body),
        (error: Error) => send(response, 500, { message: error.message }),
      );
    } else send(response.setHeader("allow", "GET, HEAD"), 405, { message: "Use GET." });
    return true;
  };
}

/**
 * The probes of `broker`, for a server of one's own. `/ready` is 200 or 503 with `{ status }`, and
 * 503 from the moment that `isDraining` returns true. `/metrics` is 404 while metrics are off.
 */
export function createProbeHandler(
  broker: ServiceBroker,
  isDraining: () => boolean = () => false,
): ProbeHandler {
  return handlerFor({
    readiness: () => readinessOf(broker, isDraining()),
    metrics: () => broker.metrics?.text(),
  });
}

/** Serves the probes and nothing else, for the rest of the process's life. */
export async function serveProbes(
  source: ProbeSource,
  port: number,
  host?: string,
): Promise<Server> {
  const handle = handlerFor(source);
  const server = createServer((request, response) => {
    if (!handle(request, response))
      send(response, 404, { message: "This port serves /live, /ready and /metrics." });
  });
  try {
    await once(server.listen({ port, host }), "listening");
  } catch (error) {
    throw new RunnerError(`Could not open --probe-port ${port}: ${(error as Error).message}`);
  }
  return server;
}
