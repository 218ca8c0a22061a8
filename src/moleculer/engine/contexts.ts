import { Context as EngineContext } from "../../core/context";
import type { AnyContext, Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { Engine } from "./engine";

// The engine keeps the timeout and the trace in headers. Moleculer has fields for them.
const ENGINE_HEADERS = ["$timeout", "$traceID", "$spanID", "$sampled"];

/** `values`, or undefined if it is empty, which keeps it off the wire. */
export function unlessEmpty(values: Fields | null | undefined): Fields | undefined {
  for (const _key in values) return values;
  return undefined;
}

/** The engine's context for the same call or event. `timeout` is in milliseconds; 0 is none. */
export function toEngineContext(engine: Engine, ctx: AnyContext, timeout = 0): EngineContext {
  const own = new EngineContext(engine);
  own.id = ctx.id;
  own.requestID = ctx.requestID ?? ctx.id;
  own.parentID = ctx.parentID ?? null;
  own.level = ctx.level;
  own.caller = ctx.caller ?? null;
  own.params = ctx.params;
  own.rawMeta = unlessEmpty(ctx.meta);
  own.rawHeaders = unlessEmpty(ctx.headers);
  if (timeout > 0) own.rawHeaders = { $timeout: timeout, ...own.rawHeaders };
  if (typeof ctx.tracing === "boolean") {
    const trace: Fields = { $traceID: own.requestID, $sampled: ctx.tracing };
    if (ctx.parentID) trace.$spanID = ctx.parentID;
    own.rawHeaders = Object.assign(trace, own.rawHeaders);
  }
  if (ctx.eventName === null) return own;
  own.eventName = ctx.eventName;
  own.eventType = ctx.eventType as EngineContext["eventType"];
  return own;
}

/** The mode's context for what the engine has received. The two share their meta. */
export function fromEngineContext(broker: Broker, own: EngineContext): AnyContext {
  const ctx: AnyContext = new broker.ContextFactory(broker);
  const headers: Fields | undefined = own.rawHeaders;
  ctx.id = own.id;
  ctx.requestID = own.requestID;
  ctx.parentID = own.parentID;
  ctx.level = own.level;
  ctx.caller = own.caller;
  ctx.stream = own.stream ?? null;
  ctx.setParams(own.params);
  if (own.rawMeta !== undefined) ctx.meta = own.rawMeta;
  if (own.eventName === undefined) {
    ctx.options.timeout = own.options.timeout ?? 0;
  } else {
    ctx.eventName = own.eventName;
    ctx.eventType = own.eventType!;
    ctx.eventGroups = own.eventGroups as string[];
    ctx.tracing = false;
  }
  if (own.unsampled) ctx.tracing = false;
  if (headers === undefined) return ctx;
  if (headers.$traceID !== undefined) {
    ctx.requestID = headers.$traceID;
    ctx.parentID = headers.$spanID ?? ctx.parentID;
    ctx.tracing = headers.$sampled === true;
  }
  for (const name in headers) {
    if (name !== "__proto__" && !ENGINE_HEADERS.includes(name)) ctx.headers[name] = headers[name];
  }
  return ctx;
}
