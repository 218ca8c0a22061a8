import { MoleculerClientError, type ServiceBroker } from "../index";
import { list, listDeadLetters, type LISTINGS } from "./http/listings";
import { call, publish } from "./http/messages";
import { type Replies, reply } from "./http/replies";
import type { Exchange, Routes, Serve } from "./http/router";
import { show } from "./json-values";
import { openApiDocument } from "./openapi";
import type { Registrations } from "./registration/registrations";

/** Undefined if a request can be served now. Else it settles once it can be, or cannot. */
export type Admit = (purpose: "message" | "registration") => Promise<void> | undefined;

/** The sidecar's routes, except for the probes. `openapi.ts` describes them. */
export function createRoutes(
  broker: ServiceBroker,
  registrations: Registrations,
  replies: Replies,
  admit: Admit,
): Routes {
  const admitted =
    (purpose: Parameters<Admit>[0], serve: Serve): Serve =>
    (exchange, body) =>
      admit(purpose)?.then(() => serve(exchange, body)) ?? serve(exchange, body);
  const confirmed =
    (work: (exchange: Exchange, body: unknown) => Promise<void>): Serve =>
    (exchange, body) =>
      work(exchange, body).then(() => reply(exchange.response, 200, '{"status":"OK"}'));
  const listing =
    (kind: keyof typeof LISTINGS): Serve =>
    ({ query, response }) =>
      replies.send(response, 200, JSON.stringify(list(broker, kind, query)));
  const event = (type: "emit" | "broadcast"): Serve =>
    admitted(
      "message",
      confirmed((exchange, body) => publish(broker, type, exchange, body)),
    );

  const register = confirmed((_exchange, body) => registrations.register(body));
  const remove = confirmed(({ name }) => registrations.remove(name));
  const letters: Serve = async ({ query, response }) =>
    replies.send(response, 200, JSON.stringify(await listDeadLetters(broker, query)));
  const replay = confirmed(({ name }) => broker.deadLetters.replay(name));
  const discard = confirmed(async ({ name }) => {
    if (await broker.deadLetters.remove(name)) return;
    const message = `There is no dead letter ${show(name)}. GET /v1/dead-letters lists them.`;
    throw new MoleculerClientError(message, 404, "DEAD_LETTER_NOT_FOUND");
  });
  return new Map<string, Partial<Record<string, Serve>>>([
    [
      "/call/",
      { POST: admitted("message", (exchange, body) => call(broker, replies, exchange, body)) },
    ],
    ["/emit/", { POST: event("emit") }],
    ["/broadcast/", { POST: event("broadcast") }],
    ["/registry/services", { GET: listing("services"), POST: admitted("registration", register) }],
    ["/registry/services/", { DELETE: admitted("registration", remove) }],
    ["/registry/nodes", { GET: listing("nodes") }],
    ["/registry/actions", { GET: listing("actions") }],
    ["/registry/events", { GET: listing("events") }],
    ["/dead-letters", { GET: admitted("message", letters) }],
    ["/dead-letters/", { DELETE: admitted("message", discard) }],
    ["/dead-letters/replay/", { POST: admitted("message", replay) }],
    [
      "/openapi.json",
      { GET: ({ response }) => reply(response, 200, JSON.stringify(openApiDocument())) },
    ],
  ]);
}
