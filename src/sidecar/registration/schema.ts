import type { ServiceSchema } from "../../index";
import { isAbsent, isRecord, type Values } from "../json-values";
import type { HandlerClient } from "../outside/handler-client";
import { actionHandler, durableHandler, eventHandler, scheduleHandler } from "../outside/handlers";
import type { Watched } from "../outside/programs";
import { guardedCache } from "./cache-policy";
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

/** Actions, and also events and schedules, in one service. */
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
  schedules: OBJECT,
  healthCheck: STRING,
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
  stream: BOOLEAN,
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
  durable: BOOLEAN,
  from: STRING,
  timeout: ANYTHING,
  retryPolicy: OBJECT,
  // Moleculer's; the broker warns that it ignores them.
  throttle: NUMBER,
  debounce: NUMBER,
};

const SCHEDULE: Fields = {
  handler: STRING,
  cron: STRING,
  timezone: STRING,
  overlap: BOOLEAN,
  timeout: ANYTHING,
};

const KINDS = ["actions", "events", "schedules"] as const;
type Kind = (typeof KINDS)[number];

/** One registered service. */
export interface Registration {
  /** With every handler. */
  readonly schema: ServiceSchema;
  /** The programs that it needs. */
  readonly watched: readonly Watched[];
  /** The schema without the handlers whose programs are down; undefined if that is all of them. */
  without(isDown: (program: Watched) => boolean): ServiceSchema | undefined;
}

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
export function readRegistration(
  registration: unknown,
  path: string,
  client: HandlerClient,
  rules: UrlRules,
): Registration {
  const { healthCheck, ...service } = readFields(registration ?? {}, path, SERVICE);
  if (!service.name) refuse(pathOf(path, "name"), "is required.", "required");
  const settings = (service.settings ?? {}) as Values;
  if (!isAbsent(settings.baseUrl)) STRING(settings.baseUrl, pathOf(path, "settings.baseUrl"));
  const baseUrl = typeof settings.baseUrl === "string" ? settings.baseUrl : undefined;
  const version = service.version as string | number | undefined;
  const prefix = typeof version === "number" ? `v${version}` : version;
  const name = [prefix ?? [], service.name as string].flat().join(".");
  /** The servers of each converted handler: its own, and its fallback's. */
  const serversOf = new Map<unknown, Watched[]>();

  const convert = (
    kind: Kind,
    known: Fields,
    attach: (fields: Values, urlAt: (field: string) => URL, key: string) => Values,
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
      const servers: Watched[] = [];
      const urlAt = (field: string): URL => {
        const url = handlerUrl(fields[field], baseUrl, pathOf(place, field), rules);
        servers.push({ url, isHealthCheck: false });
        return url;
      };
      const handler = { ...fields, ...attach(fields, urlAt, key) };
      serversOf.set(handler, servers);
      return [key, handler];
    });
    return Object.fromEntries(converted);
  };

  const handlers: Record<Kind, Values> = {
    actions: convert("actions", ACTION, ({ fallback, cache, stream }, urlAt) => {
      const at = (field: string): unknown =>
        actionHandler(client, name, urlAt(field), stream === true);
      return {
        handler: at("handler"),
        ...(fallback !== undefined && { fallback: at("fallback") }),
        ...(cache !== undefined && { cache: guardedCache(cache) }),
      };
    }),
    events: convert("events", EVENT, ({ durable, timeout }, urlAt) => ({
      handler: durable
        ? durableHandler(client, name, urlAt("handler"), timeout !== undefined)
        : eventHandler(client, name, urlAt("handler")),
      context: true,
    })),
    schedules: convert("schedules", SCHEDULE, (_fields, urlAt, key) => ({
      handler: scheduleHandler(client, name, urlAt("handler"), `${name}.${key}`),
    })),
  };
  const schema = { ...service, settings: withSecretsHidden(settings), ...handlers };
  const ownChecks = [healthCheck ?? []].flat().map((url) => ({
    url: handlerUrl(url, baseUrl, pathOf(path, "healthCheck"), rules),
    isHealthCheck: true,
  }));
  const servers = new Map([...serversOf.values()].flat().map((each) => [each.url.origin, each]));
  return {
    schema: schema as ServiceSchema,
    watched: [...servers.values(), ...ownChecks],
    without(isDown) {
      const isServed = ([, handler]: [string, unknown]): boolean =>
        !serversOf.get(handler)!.every(isDown);
      const left = KINDS.map((kind) => Object.entries(handlers[kind]).filter(isServed));
      if (ownChecks.some(isDown) || (serversOf.size > 0 && left.flat().length === 0)) {
        return undefined;
      }
      const kinds = KINDS.map((kind, index) => [kind, Object.fromEntries(left[index]!)]);
      return { ...schema, ...Object.fromEntries(kinds) } as ServiceSchema;
    },
  };
}
