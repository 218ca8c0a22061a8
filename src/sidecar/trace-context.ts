import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import type { Context } from "../index";
import type { Values } from "./json-values";

const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}$/;
const TRACESTATE = /^[ -~]{1,512}$/;

/** A call's headers with the HTTP request's trace context; the body's own wins. */
export function withInboundTrace(
  headers: Values | undefined,
  { traceparent, tracestate }: IncomingHttpHeaders,
): Values | undefined {
  if (traceparent === undefined) return headers;
  return { traceparent, ...(tracestate !== undefined && { tracestate }), ...headers };
}

/** The handler's own span or, with tracing off on this node, the one that its caller named. */
function traceparentOf({ span, headers }: Context): unknown {
  const { traceID, id, sampled } = span ?? {
    traceID: headers.$traceID,
    id: headers.$spanID,
    sampled: headers.$sampled,
  };
  if (typeof traceID !== "string" || typeof id !== "string") return headers.traceparent;
  return `00-${traceID}-${id}-${sampled === true ? "01" : "00"}`;
}

/** Adds the W3C trace context of `ctx`, if it has one, to an outgoing request's headers. */
export function addOutboundTrace(ctx: Context, target: OutgoingHttpHeaders): void {
  const traceparent = traceparentOf(ctx);
  if (typeof traceparent !== "string" || !TRACEPARENT.test(traceparent)) return;
  target.traceparent = traceparent;
  const { tracestate } = ctx.headers;
  if (typeof tracestate === "string" && TRACESTATE.test(tracestate)) target.tracestate = tracestate;
}
