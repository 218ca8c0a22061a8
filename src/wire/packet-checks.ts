import { isName, MAX_NAME_LENGTH } from "../core/names";
import { isRecord, type Values } from "../core/records";
import { DIGEST_LENGTH, MAX_PIECES, MAX_SERVICES } from "./catalog";
import type { PacketType } from "./packets";

/** Deepest nesting of objects and arrays in a packet. */
export const MAX_DEPTH = 256;

/** Most entries in a list of IDs, groups or patterns. */
export const MAX_LIST_LENGTH = 1000;

const isUnset = (value: unknown): boolean => value === undefined || value === null;
const isText = (value: unknown): boolean => typeof value === "string";
const isID = (value: unknown): boolean =>
  typeof value === "string" && value !== "" && value.length <= MAX_NAME_LENGTH;
const isAmount = (value: unknown): boolean =>
  typeof value === "number" && value >= 0 && value <= Number.MAX_SAFE_INTEGER;
const isList = (
  value: unknown,
  isItem: (item: unknown) => boolean,
  most = MAX_LIST_LENGTH,
): boolean => Array.isArray(value) && value.length <= most && value.every(isItem);
const isDigest = (value: unknown): boolean =>
  typeof value === "string" && value.length === DIGEST_LENGTH;
const isIndex = (value: unknown, end: number): value is number =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < end;
const isPiece = (value: unknown): boolean =>
  isRecord(value) &&
  isDigest(value.digest) &&
  isText(value.data) &&
  isIndex(value.count, MAX_PIECES + 1) &&
  isIndex(value.index, value.count);

/** Names the first field that is wrong. */
type Check = (packet: Values) => string | undefined;

const carrier: Check = ({ id, meta, headers }) => {
  if (!isID(id)) return "id";
  if (!isUnset(meta) && !isRecord(meta)) return "meta";
  if (!isUnset(headers) && !isRecord(headers)) return "headers";
  return undefined;
};

// Moleculer sends call options as its user gave them, so two harmless slips are mended, not refused:
// a number as `requestID`, and digits from an environment variable as `timeout`.
const chain: Check = (packet) => {
  if (typeof packet.requestID === "number") packet.requestID = String(packet.requestID);
  const { level, parentID, requestID, caller } = packet;
  if (!isUnset(level) && !isAmount(level)) return "level";
  if (!isUnset(parentID) && !isText(parentID)) return "parentID";
  if (!isUnset(requestID) && !isText(requestID)) return "requestID";
  if (!isUnset(caller) && !isText(caller)) return "caller";
  return undefined;
};

const streamed: Check = ({ stream, seq }) => {
  if (!isUnset(stream) && typeof stream !== "boolean") return "stream";
  if ((stream === true || !isUnset(seq)) && !(isAmount(seq) && Number.isInteger(seq))) return "seq";
  return undefined;
};

const reference: Check = ({ id, of }) => {
  if (!isID(id)) return "id";
  return of === "REQ" || of === "RES" ? undefined : "of";
};

const ping: Check = ({ id, time }) => {
  if (!isUnset(id) && !isID(id)) return "id";
  return isAmount(time) ? undefined : "time";
};

const ids: Check = (packet) => (isList(packet.ids, isID) ? undefined : "ids");

const CHECKS: Record<PacketType, Check> = {
  DISCOVER: () => undefined,
  DISCONNECT: () => undefined,
  HEARTBEAT: ({ cpu, versions }) => {
    if (!isUnset(cpu) && typeof cpu !== "number") return "cpu";
    if (isUnset(versions)) return undefined;
    const { instanceID, info, evictions } = versions as Values;
    return isID(instanceID) && isAmount(info) && isAmount(evictions) ? undefined : "versions";
  },
  INFO: ({ services, instanceID, seq }) => {
    if (!Array.isArray(services)) return "services";
    if (!isUnset(instanceID) && !isID(instanceID)) return "instanceID";
    return isUnset(seq) || isAmount(seq) ? undefined : "seq";
  },
  CATALOG: ({ digests, instanceID, seq, pieces, want }) => {
    if (!isUnset(pieces) && !isList(pieces, isPiece, MAX_PIECES)) return "pieces";
    if (!isUnset(want) && !isList(want, isDigest)) return "want";
    if (isUnset(digests)) return undefined;
    if (!isList(digests, isDigest, MAX_SERVICES)) return "digests";
    if (!isID(instanceID)) return "instanceID";
    return isAmount(seq) ? undefined : "seq";
  },
  PING: ping,
  PONG: (packet) => ping(packet) ?? (isAmount(packet.arrived) ? undefined : "arrived"),
  REQ: (packet) => {
    // The name is only looked up among this node's actions, and never becomes part of a topic.
    if (!isID(packet.action) && !(typeof packet.seq === "number" && packet.seq > 0))
      return "action";
    const { timeout } = packet;
    if (!isUnset(timeout) && typeof timeout !== "number") {
      if (typeof timeout !== "string" || !/^\d+$/.test(timeout)) return "timeout";
      packet.timeout = Number(timeout);
    }
    return carrier(packet) ?? chain(packet) ?? streamed(packet);
  },
  RES: (packet) => {
    if (typeof packet.success !== "boolean") return "success";
    return carrier(packet) ?? streamed(packet);
  },
  EVENT: (packet) => {
    if (!isName(packet.event)) return "event";
    if (!isUnset(packet.groups) && !isList(packet.groups, isText)) return "groups";
    return carrier(packet) ?? chain(packet);
  },
  CANCEL: ({ id }) => (isID(id) ? undefined : "id"),
  CREDIT: (packet) => reference(packet) ?? (isAmount(packet.bytes) ? undefined : "bytes"),
  STOP: reference,
  CHECK: ids,
  MISSING: ids,
  EVICT: ({ patterns, seq }) => {
    if (!isList(patterns, isText)) return "patterns";
    return isUnset(seq) || isAmount(seq) ? undefined : "seq";
  },
};

/** The first field of a received packet that is missing or of the wrong type. */
export function findWrongField(type: PacketType, packet: Values): string | undefined {
  return CHECKS[type](packet);
}

/** Whether a packet that was decoded from `size` bytes is nested past `MAX_DEPTH`. */
export function isTooDeep(packet: object, size: number, isJson = false): boolean {
  // Each level takes a byte at least, and two in JSON.
  if (size <= (isJson ? 2 : 1) * MAX_DEPTH) return false;
  // Each object takes one too, unless a decoder lets objects repeat.
  let budget = size;
  const exceeds = (value: object, depth: number): boolean => {
    if (depth > MAX_DEPTH || --budget < 0) return true;
    if (Array.isArray(value)) {
      for (let i = 0; i < value.length; i++) {
        const item: unknown = value[i];
        if (typeof item === "object" && item !== null && exceeds(item, depth + 1)) return true;
      }
    } else if (!ArrayBuffer.isView(value)) {
      for (const key in value) {
        const item = (value as Values)[key];
        if (typeof item === "object" && item !== null && exceeds(item, depth + 1)) return true;
      }
    }
    return false;
  };
  return exceeds(packet, 1);
}
