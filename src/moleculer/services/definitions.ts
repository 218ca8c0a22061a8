import cloneDeep from "lodash/cloneDeep";
import { toList } from "../../core/records";
import { ServiceSchemaError } from "../common/errors";
import type { AnyContext, AnyService } from "../common/forward";
import { isFunction, isObject } from "../common/helpers";
import type { Fields, LooseFunction } from "../common/loose";
import type { Definition, Handler } from "../common/schema";

/** Matches a function whose first parameter is named as Moleculer 0.14 expects of a context. */
const TAKES_CONTEXT = /^(?:async\s+)?(?:[^(=]*\(\s*)?(?:ctx|context)\b/i;

function mistake(service: AnyService, kind: string, key: string): Error {
  return new ServiceSchemaError(
    `The ${kind} '${key}' of the service '${service.fullName}' has no handler. Give a function, or an object with one as 'handler'.`,
  );
}

/** A copy of a schema's entry, as an object. */
function fieldsOf(entry: unknown): Fields {
  return isObject(entry) && !Array.isArray(entry) ? cloneDeep(entry) : { handler: entry };
}

/** `work` as a handler of the service, which reports failure by rejecting. */
function handlerOf(service: AnyService, work: LooseFunction): Handler {
  const P = service.Promise;
  return (ctx) => {
    try {
      return P.resolve(work.call(service, ctx));
    } catch (error) {
      return P.reject(error);
    }
  };
}

/** The definition of the action under `key` in a service's schema. */
export function defineAction(service: AnyService, entry: unknown, key: string): Definition {
  const action = fieldsOf(entry);
  if (!isFunction(action.handler)) throw mistake(service, "action", key);
  const { $noServiceNamePrefix, $cache } = service.settings;
  const rawName: string = action.name || key;
  const name = $noServiceNamePrefix === true ? rawName : `${service.fullName}.${rawName}`;
  const cache = action.cache === undefined && $cache !== undefined && { cache: $cache };
  const handler = handlerOf(service, action.handler);
  return Object.assign(action, { rawName, name, ...cache, service, handler });
}

/** Under protocol 4 a handler gets `(payload, sender, name, ctx)` unless it asks for a context. */
function eventHandlerOf(service: AnyService, event: Fields, work: LooseFunction): Handler {
  const isOlder = service.broker.PROTOCOL_VERSION === "4" && event.context !== true;
  if (!isOlder || TAKES_CONTEXT.test(String(work))) return handlerOf(service, work);
  return handlerOf(service, (ctx: AnyContext) =>
    work.call(service, ctx.params, ctx.nodeID, ctx.eventName, ctx),
  );
}

/** The definition of the event handler under `key` in a service's schema. */
export function defineEvent(service: AnyService, entry: unknown, key: string): Definition {
  const event = fieldsOf(entry);
  const works = toList<unknown>(event.handler ?? [undefined]);
  if (!works.every(isFunction)) throw mistake(service, "event", key);
  const handlers = works.map((work) => eventHandlerOf(service, event, work));
  const handler: Handler = Array.isArray(event.handler)
    ? (ctx) => service.Promise.all(handlers.map((each) => each(ctx)))
    : handlers[0]!;
  return Object.assign(event, { name: event.name || key, service, handler });
}

/** The definition of the method under `name` in a service's schema. */
export function defineMethod(service: AnyService, entry: unknown, name: string): Definition {
  const method = isObject(entry) ? entry : { handler: entry };
  if (!isFunction(method.handler)) throw mistake(service, "method", name);
  return { ...method, name, service, handler: method.handler.bind(service) };
}
