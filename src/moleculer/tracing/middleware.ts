import pick from "lodash/pick";
import { isPlainObject } from "../../core/records";
import type { Broker } from "../common/forward";
import type { Fields } from "../common/loose";
import type { Definition, Handler, HandlerTracing, Middleware, TagOptions } from "../common/schema";
import type { Context } from "../services/context";
import { toPlainData } from "../telemetry/plain-data";
import type { Span } from "./span";
import type { Tracer } from "./tracer";

/** How actions and events differ in their spans. */
interface Kind {
  type: "action" | "event";
  nameOf(ctx: Context, definition: Definition): string;
  tagsOf(ctx: Context, definition: Definition): Fields;
}

const ACTION: Kind = {
  type: "action",
  nameOf: (_ctx, { name }) => `action '${name}'`,
  tagsOf: (ctx, { name, rawName }) => ({
    callingLevel: ctx.level,
    action: { name, rawName },
    remoteCall: ctx.nodeID !== ctx.broker.nodeID,
    callerNodeID: ctx.nodeID,
    nodeID: ctx.broker.nodeID,
    options: { timeout: ctx.options.timeout, retries: ctx.options.retries },
    requestID: ctx.requestID,
  }),
};

const EVENT: Kind = {
  type: "event",
  nameOf: (ctx, { service }) => `event '${ctx.eventName}' in '${service?.fullName}'`,
  tagsOf: (ctx, { name, group }) => ({
    event: { name, group },
    eventName: ctx.eventName,
    eventType: ctx.eventType,
    callerNodeID: ctx.nodeID,
    callingLevel: ctx.level,
    remoteCall: ctx.nodeID !== ctx.broker.nodeID,
    nodeID: ctx.broker.nodeID,
    requestID: ctx.requestID,
  }),
};

function chooseTags(own: TagOptions | undefined, common: TagOptions | null): TagOptions {
  if (typeof own === "function") return own;
  if (typeof common === "function") return own ? { params: true, ...own } : common;
  return { params: true, ...common, ...own };
}

/** Sets a tag to the chosen part of `value`. A copy, so that a handler's changes do not show. */
function copyTag(tags: Fields, name: string, value: unknown, part?: boolean | string[]): void {
  if (Array.isArray(part)) tags[name] = pick(value, part);
  else if (part === true) tags[name] = isPlainObject(value) ? { ...value } : value;
}

/** Puts a call that has no parent beneath the span that a tracing library holds active. */
function continueActiveSpan(tracer: Tracer, ctx: Context): void {
  if (ctx.parentID) return;
  // The handlers of an event have the ID of its first context as their request ID.
  const isOwnID = ctx.options.requestID == null && ctx.eventName !== null;
  if (ctx.requestID && ctx.requestID !== ctx.id && !isOwnID) return;
  ctx.requestID = tracer.getCurrentTraceID() ?? ctx.requestID;
  ctx.parentID = tracer.getActiveSpanID();
  ctx.tracing ??= tracer.leader?.isActiveSampled?.() ?? null;
}

function traced(tracer: Tracer, kind: Kind, next: Handler, definition: Definition): Handler {
  const given = definition.tracing as boolean | HandlerTracing | undefined;
  const options = typeof given === "boolean" ? { enabled: given } : (given ?? {});
  const { enabled = true, spanName, safetyTags } = options;
  if (!enabled) return next;
  const { leader } = tracer;
  const wanted = chooseTags(options.tags, tracer.opts.tags[kind.type]);
  const safe = (tags: Fields): Fields => (safetyTags ? (toPlainData(tags) as Fields) : tags);

  const start = (ctx: Context): Span => {
    if (ctx.nodeID === ctx.broker.nodeID) continueActiveSpan(tracer, ctx);
    const service = definition.service ?? ctx.service;
    const tags = kind.tagsOf(ctx, definition);
    if (typeof wanted === "function") Object.assign(tags, wanted.call(service, ctx));
    else {
      copyTag(tags, "params", ctx.params, wanted.params);
      copyTag(tags, "meta", ctx.meta, wanted.meta);
    }
    const name = typeof spanName === "function" ? spanName.call(service, ctx) : spanName;
    const span = ctx.startSpan(name || kind.nameOf(ctx, definition), {
      id: ctx.id,
      type: kind.type,
      traceID: ctx.requestID,
      parentID: ctx.parentID,
      service,
      sampled: ctx.tracing,
      tags: safe(tags),
    });
    ctx.tracing = span.sampled;
    return span;
  };

  const resultTags = (ctx: Context, result: unknown): Fields => {
    const tags: Fields = { fromCache: ctx.cachedResult };
    if (typeof wanted === "function") Object.assign(tags, wanted.call(ctx.service, ctx, result));
    else copyTag(tags, "response", result, wanted.response);
    return safe(tags);
  };

  return async (ctx: Context) => {
    const span = start(ctx);
    try {
      const result: unknown = await (leader ? leader.runInSpan!(span, () => next(ctx)) : next(ctx));
      if (kind === ACTION) span.addTags(resultTags(ctx, result));
      return result;
    } catch (error) {
      span.setError(error);
      throw error;
    } finally {
      ctx.finishSpan(span);
    }
  };
}

/** The middleware that gives each run of a local handler a span. */
export function tracingMiddleware({ tracer }: Broker): Middleware {
  const middleware: Middleware = { name: "Tracing" };
  const { actions, events } = tracer.opts;
  if (actions) middleware.localAction = (next, action) => traced(tracer, ACTION, next, action);
  if (events) middleware.localEvent = (next, event) => traced(tracer, EVENT, next, event);
  if (tracer.leader) {
    middleware.remoteAction = (next) => (ctx) => (continueActiveSpan(tracer, ctx), next(ctx));
  }
  return middleware;
}
