import type { ServiceSchema } from "../../index";
import { isAbsent, isRecord, type Values } from "../json-values";
import type { HandlerClient } from "../outside/handler-client";
import { actionHandler, eventHandler } from "../outside/handlers";
import {
  ANYTHING,
  BOOLEAN,
  type Check,
  checkFields,
  type Fields,
  listOf,
  must,
  NUMBER,
  OBJECT,
  pathOf,
  refuse,
  STRING,
} from "./fields";
import { handlerUrl, type UrlRules } from "./handler-url";
import { PARAMS } from "./params-rules";

/** Actions, and also events, in one service. */
const MAX_HANDLERS = 5000;

const VERSION = must("a number or a string", (v) => typeof v === "number" || typeof v === "string");
const SWITCH = must("true, false or an object", (v) => typeof v === "boolean" || isRecord(v));

function oneOrMore(check: Check): Check {
  return (value, path) => (Array.isArray(value) ? listOf(check) : check)(value, path);
}

const DEPENDENCY: Check = (value, path) => {
  if (typeof value === "string") return;
  checkFields(value, path, { name: STRING, version: oneOrMore(VERSION) });
  STRING(value.name, pathOf(path, "name"));
};

// Fields that hold code (mixins, methods, hooks) or name it (interceptors, useClass) are missing.
const SERVICE: Fields = {
  name: STRING,
  version: VERSION,
  settings: OBJECT,
  metadata: OBJECT,
  dependencies: oneOrMore(DEPENDENCY),
  actions: OBJECT,
  events: OBJECT,
};

// The broker checks the inside of each policy, and refuses text where it expects a function.
const HANDLER: Fields = {
  handler: STRING,
  name: STRING,
  params: PARAMS,
  bulkhead: OBJECT,
  tracing: SWITCH,
  metrics: SWITCH,
  description: STRING,
};

const ACTION: Fields = {
  ...HANDLER,
  visibility: STRING,
  timeout: ANYTHING,
  retryPolicy: OBJECT,
  circuitBreaker: OBJECT,
  fallback: STRING,
  cache: SWITCH,
  cacheEvict: listOf(STRING),
  strategy: STRING,
  strategyOptions: OBJECT,
  // Only advertised, for gateways.
  rest: ANYTHING,
  openapi: OBJECT,
  graphql: OBJECT,
};

const EVENT: Fields = {
  ...HANDLER,
  group: STRING,
  context: BOOLEAN,
  // Moleculer's; the broker warns that it ignores them.
  throttle: NUMBER,
  debounce: NUMBER,
};

/** Go writes an unset string as `""`. As a handler's URL, that is `baseUrl` itself. */
function isSet([key, value]: [string, unknown]): boolean {
  return !isAbsent(value) && (value !== "" || key === "handler");
}

/** The fields that say something, once they have passed their checks. */
function readFields(value: unknown, path: string, fields: Fields): Values {
  OBJECT(value, path);
  const present = Object.fromEntries(Object.entries(value as Values).filter(isSet));
  checkFields(present, path, fields);
  return present;
}

/** A `baseUrl` that may hold a password or a key is kept from other nodes. */
function withSecretsHidden(settings: Values): Values {
  if (typeof settings.baseUrl !== "string" || !/[@?]/.test(settings.baseUrl)) return settings;
  return { ...settings, $secureSettings: [settings.$secureSettings ?? [], "baseUrl"].flat() };
}

/**
 * Turns one registration into a schema whose handlers post to its URLs. Throws 422 for anything
 * that the sidecar does not know to be data. `path` is its place in the body.
 */
export function toServiceSchema(
  registration: unknown,
  path: string,
  client: HandlerClient,
  rules: UrlRules,
): ServiceSchema {
  const service = readFields(registration ?? {}, path, SERVICE);
  if (!service.name) refuse(pathOf(path, "name"), "is required.", "required");
  const settings = (service.settings ?? {}) as Values;
  if (!isAbsent(settings.baseUrl)) STRING(settings.baseUrl, pathOf(path, "settings.baseUrl"));
  const baseUrl = typeof settings.baseUrl === "string" ? settings.baseUrl : undefined;

  const convert = (
    kind: "actions" | "events",
    known: Fields,
    attach: (fields: Values, urlAt: (field: string) => URL) => Values,
  ): Values => {
    const entries = Object.entries(service[kind] ?? {});
    if (entries.length > MAX_HANDLERS)
      refuse(pathOf(path, kind), `has more than ${MAX_HANDLERS} entries.`);
    const converted = entries.map(([key, entry]): [string, Values] => {
      const place = pathOf(pathOf(path, kind), key);
      if (key === "__proto__") refuse(place, "cannot be a handler's name.");
      const fields = readFields(
        typeof entry === "string" ? { handler: entry } : entry,
        place,
        known,
      );
      const urlAt = (field: string): URL =>
        handlerUrl(fields[field], baseUrl, pathOf(place, field), rules);
      return [key, { ...fields, ...attach(fields, urlAt) }];
    });
    return Object.fromEntries(converted);
  };

  return {
    ...service,
    settings: withSecretsHidden(settings),
    actions: convert("actions", ACTION, ({ fallback }, urlAt) => ({
      handler: actionHandler(client, urlAt("handler")),
      ...(fallback !== undefined && { fallback: actionHandler(client, urlAt("fallback")) }),
    })),
    events: convert("events", EVENT, (_fields, urlAt) => ({
      handler: eventHandler(client, urlAt("handler")),
      context: true,
    })),
  } as ServiceSchema;
}
