import type { ServiceBroker } from "../index";
import { list, type LISTINGS } from "./http/listings";
import { call, publish } from "./http/messages";
import { reply } from "./http/replies";
import type { Exchange, Routes, Serve } from "./http/router";
import { openApiDocument } from "./openapi";
import type { Registrations } from "./registration/registrations";

/** Asked while the broker is starting or stopping; it rejects if the request cannot be served. */
export type Admit = (purpose: "message" | "registration") => Promise<void>;

/** The sidecar's routes, except for the probes. `openapi.ts` describes them. */
export function createRoutes(
  broker: ServiceBroker,
  registrations: Registrations,
  admit: Admit,
): Routes {
  const admitted =
    (purpose: Parameters<Admit>[0], serve: Serve): Serve =>
    (exchange, body) =>
      broker.started ? serve(exchange, body) : admit(purpose).then(() => serve(exchange, body));
  const confirmed =
    (work: (exchange: Exchange, body: unknown) => Promise<void>): Serve =>
    (exchange, body) =>
      work(exchange, body).then(() => reply(exchange.response, 200, '{"status":"OK"}'));
  const listing =
    (kind: keyof typeof LISTINGS): Serve =>
    ({ query, response }) =>
      reply(response, 200, JSON.stringify(list(broker, kind, query)));
  const event = (type: "emit" | "broadcast"): Serve =>
    admitted(
      "message",
      confirmed((exchange, body) => publish(broker, type, exchange, body)),
    );

  const register = confirmed((_exchange, body) => registrations.register(body));
  const remove = confirmed(({ name }) => registrations.remove(name));
  return new Map<string, Partial<Record<string, Serve>>>([
    ["/call/", { POST: admitted("message", (exchange, body) => call(broker, exchange, body)) }],
    ["/emit/", { POST: event("emit") }],
    ["/broadcast/", { POST: event("broadcast") }],
    ["/registry/services", { GET: listing("services"), POST: admitted("registration", register) }],
    ["/registry/services/", { DELETE: admitted("registration", remove) }],
    ["/registry/nodes", { GET: listing("nodes") }],
    ["/registry/actions", { GET: listing("actions") }],
    ["/registry/events", { GET: listing("events") }],
    [
      "/openapi.json",
      { GET: ({ response }) => reply(response, 200, JSON.stringify(openApiDocument())) },
    ],
  ]);
}
