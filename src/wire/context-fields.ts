import type { Context } from "../core/context";
import type { ChainFields, EventPacket, RequestPacket } from "./packets";

const text = (value: unknown): string | undefined =>
  typeof value === "string" ? value : undefined;

/**
 * Fills in what Moleculer expects of a request or event. It keeps a trace in `requestID`,
 * `parentID` and `tracing`, so those are written beside the headers.
 */
function inFull<T extends ChainFields>(packet: T, ctx: Context): T {
  const headers = ctx.rawHeaders ?? {};
  const traceID = text(headers.$traceID);
  packet.meta ??= {};
  packet.headers = headers;
  packet.level = ctx.level;
  packet.tracing = traceID === undefined ? null : headers.$sampled === true;
  packet.parentID = text(headers.$spanID) ?? ctx.parentID;
  packet.requestID = traceID ?? ctx.requestID;
  packet.caller = ctx.caller;
  return packet;
}

/** The packet for a call. A `compact` one, for a frame, leaves out whatever has its default value. */
export function requestPacket(ctx: Context, id: string, compact: boolean): RequestPacket {
  const packet: RequestPacket = { id, action: ctx.action!.name, params: ctx.params };
  if (compact) return withChanges(packet, ctx);
  const timeout = ctx.rawHeaders?.$timeout;
  packet.meta = ctx.rawMeta;
  packet.timeout = typeof timeout === "number" ? timeout : 0;
  packet.stream = false;
  return inFull(packet, ctx);
}

/** The packet for an event, meant for `groups` (default: all). */
export function eventPacket(
  ctx: Context,
  groups: readonly string[] | undefined,
  compact: boolean,
): EventPacket {
  const broadcast = ctx.eventType === "broadcast";
  const packet: EventPacket = { id: ctx.id, event: ctx.eventName!, data: ctx.params, broadcast };
  if (groups !== undefined) packet.groups = groups;
  if (compact) return withChanges(packet, ctx);
  packet.meta = ctx.rawMeta;
  return inFull(packet, ctx);
}

function withChanges<T extends ChainFields>(packet: T, ctx: Context): T {
  if (ctx.rawMeta !== undefined) packet.meta = ctx.rawMeta;
  if (ctx.rawHeaders !== undefined) packet.headers = ctx.rawHeaders;
  if (ctx.requestID !== packet.id) packet.requestID = ctx.requestID;
  if (ctx.level > 1) {
    packet.level = ctx.level;
    packet.parentID = ctx.parentID;
  }
  if (ctx.caller !== null) packet.caller = ctx.caller;
  return packet;
}

/** Fills a handler's context from a packet. A header wins over Moleculer's field of the same meaning. */
export function readChain(ctx: Context, packet: ChainFields, sender: string): void {
  ctx.id = packet.id;
  ctx.requestID = packet.requestID ?? packet.id;
  ctx.parentID = packet.parentID ?? null;
  ctx.level = packet.level ?? 1;
  ctx.caller = packet.caller ?? null;
  ctx.nodeID = sender;
  ctx.rawMeta = packet.meta ?? undefined;
  ctx.rawHeaders = packet.headers ?? undefined;
  // Moleculer's events say `false` where its requests say null, so only a W3C ID counts then.
  const traced =
    packet.tracing === true || (packet.tracing === false && ctx.requestID.length === 32);
  if (packet.tracing === false) ctx.unsampled = true;
  if (traced && ctx.rawHeaders?.$traceID === undefined) {
    ctx.headers.$traceID = ctx.requestID;
    ctx.headers.$sampled = packet.tracing;
    if (ctx.parentID !== null) ctx.headers.$spanID = ctx.parentID;
  }
}

/** Fills the context that an event's handlers are started from. */
export function readEvent(ctx: Context, packet: EventPacket, sender: string): void {
  readChain(ctx, packet, sender);
  ctx.params = packet.data;
  ctx.eventName = packet.event;
  ctx.eventType = packet.broadcast === true ? "broadcast" : "emit";
  ctx.eventGroups = packet.groups?.length ? packet.groups : undefined;
}
