import { LISTINGS } from "./http/listings";
import type { Values } from "./json-values";

const STRING = { type: "string" };
const BOOLEAN = { type: "boolean" };
const OBJECT = { type: "object" };
const STRINGS = { type: "array", items: STRING };
const COUNT = { type: "integer", minimum: 0 };
const MILLISECONDS = { type: "number", minimum: 0, description: "Milliseconds; 0 is no limit." };
const VERSION = { type: ["number", "string"] };
const URL_FIELD = { ...STRING, description: "Absolute, or appended to `settings.baseUrl`." };

const ref = (name: string): Values => ({ $ref: `#/components/schemas/${name}` });
const listOf = (items: Values): Values => ({ type: "array", items });
const json = (schema: Values): Values => ({ content: { "application/json": { schema } } });

const header = (name: string, description: string): Values => ({
  name,
  in: "header",
  schema: STRING,
  description,
});
const ENVELOPE = "Marks the body as a stream, and holds the JSON that would have been the body.";
const TRACEPARENT = header("traceparent", "The W3C trace context.");
const CALL_HEADERS = [
  TRACEPARENT,
  header("Isomer-Deadline", "When the answer stops being wanted, in milliseconds since 1970."),
  header("Isomer-Envelope", ENVELOPE),
];

/** A body that is this JSON, or else a stream. */
function streamable(schema: Values): Values {
  const bytes = { schema: { ...STRING, format: "binary" } };
  const streams = { "application/octet-stream": bytes, "application/x-ndjson": bytes };
  return { content: { "application/json": { schema }, ...streams } };
}

function streamableAnswer(schema: Values): Values {
  const headers = { "Isomer-Envelope": { description: ENVELOPE, schema: STRING } };
  return { ...streamable(schema), headers };
}

/** An object with the `required` properties, perhaps the `optional` ones, and perhaps more. */
function open(required: Values, optional: Values = {}): Values {
  return { ...OBJECT, required: Object.keys(required), properties: { ...required, ...optional } };
}

/** Like `open`, with no further properties. */
function closed(required: Values, optional: Values = {}): Values {
  return { ...open(required, optional), additionalProperties: false };
}

function handlers(fields: Values): Values {
  const common = {
    name: STRING,
    params: { type: ["object", "array"], description: "A fastest-validator schema." },
    bulkhead: OBJECT,
    tracing: { type: ["boolean", "object"] },
    metrics: { type: ["boolean", "object"] },
    description: STRING,
  };
  const handler = closed({ handler: URL_FIELD }, { ...common, ...fields });
  return { ...OBJECT, additionalProperties: { oneOf: [URL_FIELD, handler] } };
}

function schemas(): Values {
  const carried = {
    meta: { ...OBJECT, description: "Travels down the whole chain of calls, and comes back." },
    headers: { ...OBJECT, description: "Values for this one hop." },
  };
  const message = (options: Values): Values =>
    open({}, { params: {}, ...carried, options: open({}, { requestID: STRING, ...options }) });
  const errorFields = {
    name: STRING,
    message: STRING,
    code: { type: ["number", "string"] },
    retryable: BOOLEAN,
  };
  const versions = { oneOf: [VERSION, listOf(VERSION)] };
  const dependency = { oneOf: [STRING, closed({ name: STRING }, { version: versions })] };
  const ignored = { type: "number", description: "Ignored, with a warning." };
  const handlerRow = { name: STRING, count: COUNT, hasLocal: BOOLEAN, available: BOOLEAN };
  return {
    Done: closed({ status: { const: "OK" } }),
    Error: closed(errorFields, { type: STRING, data: {}, nodeID: STRING }),
    Failure: closed({ error: ref("Error") }, carried),
    Call: message({ timeout: MILLISECONDS, retries: COUNT, nodeID: STRING, fallbackResponse: {} }),
    Result: closed({ response: {}, meta: carried.meta }, { headers: carried.headers }),
    Event: message({
      groups: { oneOf: [STRING, STRINGS] },
      durable: { ...BOOLEAN, description: "For emit only." },
      id: { type: ["string", "number"], description: "A durable event is stored once for each." },
      key: { type: ["string", "number"], description: "Orders durable events." },
    }),
    Service: closed(
      { name: STRING },
      {
        version: VERSION,
        settings: open({}, { baseUrl: STRING }),
        metadata: OBJECT,
        dependencies: { oneOf: [dependency, listOf(dependency)] },
        actions: handlers({
          visibility: { enum: ["published", "public", "protected", "private"] },
          timeout: MILLISECONDS,
          retryPolicy: OBJECT,
          circuitBreaker: OBJECT,
          fallback: URL_FIELD,
          cache: { type: ["boolean", "object"] },
          cacheEvict: STRINGS,
          stream: { ...BOOLEAN, description: "Whether the handler can be sent a stream." },
          strategy: STRING,
          strategyOptions: OBJECT,
          rest: {},
          openapi: OBJECT,
          graphql: OBJECT,
        }),
        events: handlers({
          group: STRING,
          durable: BOOLEAN,
          from: { enum: ["now", "start"] },
          timeout: MILLISECONDS,
          retryPolicy: OBJECT,
          context: BOOLEAN,
          throttle: ignored,
          debounce: ignored,
        }),
        schedules: {
          ...OBJECT,
          additionalProperties: closed(
            { handler: URL_FIELD, cron: STRING },
            { timezone: STRING, overlap: BOOLEAN, timeout: MILLISECONDS },
          ),
        },
        healthCheck: URL_FIELD,
      },
    ),
    NodeRow: open({ id: STRING, local: BOOLEAN, available: BOOLEAN }, { services: listOf(OBJECT) }),
    ServiceRow: open(
      { name: STRING, fullName: STRING, local: BOOLEAN, available: BOOLEAN },
      { version: VERSION, settings: OBJECT, metadata: OBJECT, nodes: STRINGS, nodeID: STRING },
    ),
    ActionRow: closed({ ...handlerRow, action: OBJECT }, { endpoints: listOf(OBJECT) }),
    EventRow: closed(
      { ...handlerRow, group: STRING, event: OBJECT },
      { endpoints: listOf(OBJECT) },
    ),
    DeadLetter: open(
      { id: STRING, event: STRING, group: STRING, attempts: COUNT, error: OBJECT },
      { eventID: STRING, params: {}, ...carried, nodeID: STRING, failedAt: {} },
    ),
    Probe: closed(
      { status: { enum: ["live", "ready", "starting", "disconnected", "degraded", "draining"] } },
      { withdrawn: { ...COUNT, description: "Services whose program is down." } },
    ),
    HandlerCall: closed(
      {
        action: STRING,
        nodeID: STRING,
        params: {},
        ...carried,
        options: closed({}, { timeout: MILLISECONDS }),
      },
      { error: { ...ref("Error"), description: "Sent to a fallback only." } },
    ),
    HandlerResult: open({}, { response: {}, ...carried }),
    HandlerFailure: open({ error: open({}, { ...errorFields, type: STRING, data: {} }) }, carried),
    HandlerEvent: closed(
      { event: STRING, eventType: STRING, nodeID: STRING, params: {}, ...carried },
      { eventGroups: STRINGS, id: STRING, attempt: COUNT },
    ),
    HandlerTick: closed({ schedule: STRING, nodeID: STRING, params: closed({ tick: COUNT }) }),
  };
}

function operation(
  operationId: string,
  summary: string,
  result: Values,
  more: Values = {},
  others: Values = {},
): Values {
  const failure = "The status is the error's `code` if that is from 400 to 599, and else 500.";
  const responses = {
    200: { description: "Success.", ...result },
    ...others,
    default: { description: failure, ...json(ref("Failure")) },
  };
  return { operationId, summary, ...more, responses };
}

function paths(): Values {
  const done = json(ref("Done"));
  const named = (name: string): Values => ({ name, in: "path", required: true, schema: STRING });
  const event = { parameters: [named("event"), TRACEPARENT], requestBody: json(ref("Event")) };
  const letter = { parameters: [named("id")] };
  const listing = (kind: keyof typeof LISTINGS, row: string): Values =>
    operation(`list${row}s`, `List the cluster's ${kind}`, json(listOf(ref(`${row}Row`))), {
      parameters: LISTINGS[kind].flags.map((name) => ({ name, in: "query", schema: BOOLEAN })),
    });
  const registration = json({
    oneOf: [ref("Service"), { ...listOf(ref("Service")), minItems: 1 }],
  });
  const probe = json(ref("Probe"));
  return {
    "/v1/call/{action}": {
      post: operation("call", "Call an action", streamableAnswer(ref("Result")), {
        parameters: [named("action"), ...CALL_HEADERS],
        requestBody: streamable(ref("Call")),
      }),
    },
    "/v1/emit/{event}": {
      post: operation("emit", "Send an event to one instance of each group", done, event),
    },
    "/v1/broadcast/{event}": {
      post: operation("broadcast", "Send an event to every listener", done, event),
    },
    "/v1/registry/services": {
      get: listing("services", "Service"),
      post: operation("register", "Add or swap services", done, {
        requestBody: { required: true, ...registration },
      }),
    },
    "/v1/registry/services/{fullName}": {
      delete: operation("unregister", "Remove a registered service", done, {
        parameters: [named("fullName")],
      }),
    },
    "/v1/registry/nodes": { get: listing("nodes", "Node") },
    "/v1/registry/actions": { get: listing("actions", "Action") },
    "/v1/registry/events": { get: listing("events", "Event") },
    "/v1/dead-letters": {
      get: operation("listDeadLetters", "List dead letters", json(listOf(ref("DeadLetter"))), {
        parameters: Object.entries({
          group: STRING,
          event: STRING,
          limit: COUNT,
          after: STRING,
        }).map(([name, schema]) => ({ name, in: "query", schema })),
      }),
    },
    "/v1/dead-letters/{id}": {
      delete: operation("removeDeadLetter", "Delete a dead letter", done, letter),
    },
    "/v1/dead-letters/replay/{id}": {
      post: operation("replayDeadLetter", "Give a dead letter to its group again", done, letter),
    },
    "/v1/openapi.json": { get: operation("describe", "This document", json(OBJECT)) },
    "/live": { get: operation("live", "Whether the process answers", probe, { security: [] }) },
    "/ready": {
      get: operation(
        "ready",
        "Whether the node has started and is connected, and its programs are up",
        probe,
        { security: [] },
        { 503: { description: "Not ready.", ...probe } },
      ),
    },
    "/metrics": {
      get: operation(
        "metrics",
        "Prometheus metrics",
        { content: { "text/plain": { schema: STRING } } },
        {},
        { 404: { description: "Metrics are off.", ...json(closed({ message: STRING })) } },
      ),
    },
  };
}

function webhook(summary: string, requestBody: Values, success: Values = {}): Values {
  const responses = {
    "2XX": { description: "Success.", ...success },
    default: { description: "Failure.", ...json(ref("HandlerFailure")) },
  };
  return { post: { summary, security: [], parameters: CALL_HEADERS, requestBody, responses } };
}

/** The OpenAPI 3.1 description of the routes and, as webhooks, of what handlers are sent. */
export function openApiDocument(): Values {
  return {
    openapi: "3.1.0",
    info: { title: "Isomer sidecar", version: "1" },
    security: [{}, { token: [] }],
    paths: paths(),
    webhooks: {
      action: webhook(
        "A call, at the action's handler URL",
        streamable(ref("HandlerCall")),
        streamableAnswer(ref("HandlerResult")),
      ),
      event: webhook("An event, at its handler URL", json(ref("HandlerEvent"))),
      schedule: webhook("A tick, at the schedule's handler URL", json(ref("HandlerTick"))),
    },
    components: {
      schemas: schemas(),
      securitySchemes: {
        token: { type: "http", scheme: "bearer", description: "Needed if SIDECAR_TOKEN is set." },
      },
    },
  };
}
