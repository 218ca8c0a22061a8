import { createHash } from "node:crypto";
import { combined, type Values } from "../core/records";

/** The span that a piece of work continues. */
export interface TraceParent {
  /** 32 hexadecimal digits. */
  readonly traceID: string;
  /** 16 hexadecimal digits; undefined if the sender named the trace alone. */
  readonly id: string | undefined;
  /** Undefined if the sender left the decision open. */
  readonly sampled: boolean | undefined;
  readonly parentSpanID?: string | undefined;
  /** The W3C `tracestate` value. */
  readonly state?: string | undefined;
}

const TRACEPARENT =
  /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-|$)/;
const NONZERO_HEX = /^(?!0*$)[\da-f]+$/;

// The least that the W3C Trace Context standard asks a system to pass on.
const MAX_STATE_LENGTH = 512;

/** `id` if it has W3C's form, a UUID without its dashes, or else a hash: the same on every node. */
export function toHexID(id: string, digits: 16 | 32): string {
  if (id.length === digits && NONZERO_HEX.test(id)) return id;
  const plain = id.replaceAll("-", "").toLowerCase();
  if (plain.length === digits && NONZERO_HEX.test(plain)) return plain;
  return createHash("sha256").update(id).digest("hex").slice(0, digits);
}

function readID(value: unknown, digits: 16 | 32, known?: string): string | undefined {
  if (typeof value !== "string" || value === "") return undefined;
  return value === known ? value : toHexID(value, digits);
}

/**
 * The parent that `$traceID` or, failing that, `traceparent` names. Malformed values name none.
 * IDs that are those of the span `known` need no check.
 */
export function readTraceHeaders(
  headers: Values | undefined,
  known?: TraceParent,
): TraceParent | undefined {
  if (headers === undefined) return undefined;
  const { $traceID, $spanID, $parentSpanID, $sampled, traceparent, tracestate } = headers;
  const state =
    typeof tracestate === "string" && tracestate.length <= MAX_STATE_LENGTH
      ? tracestate
      : undefined;
  const traceID = readID($traceID, 32, known?.traceID);
  if (traceID !== undefined) {
    const sampled = typeof $sampled === "boolean" ? $sampled : undefined;
    // A sender with no span of its own names the parent directly.
    const id = readID($spanID, 16, known?.id) ?? readID($parentSpanID, 16);
    return { traceID, id, sampled, state };
  }
  const match = typeof traceparent === "string" ? TRACEPARENT.exec(traceparent) : null;
  if (match === null) return undefined;
  return { traceID: match[1]!, id: match[2], sampled: parseInt(match[3]!, 16) % 2 === 1, state };
}

/** A copy of `headers` that names `span` as the receiver's parent. */
export function withTraceHeaders(headers: Values | undefined, span: TraceParent): Values {
  const own = { $traceID: span.traceID };
  const result: Values = headers === undefined ? own : combined(headers, own);
  if (span.id !== undefined) result.$spanID = span.id;
  if (span.sampled !== undefined) result.$sampled = span.sampled;
  if (span.parentSpanID !== undefined) result.$parentSpanID = span.parentSpanID;
  else if ("$parentSpanID" in result) delete result.$parentSpanID;
  if (span.state) result.tracestate = span.state;
  return result;
}
