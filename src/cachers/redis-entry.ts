import { types } from "node:util";
import { isRecord, type Values } from "../core/records";
import { isStream } from "../core/streams";
import type { CacheEntry } from "./cacher";

// An entry is this mark, with the format's version, and then JSON. What JSON cannot spell is
// written as `{ "$": [kind, content] }`. Stored entries outlive a release: keep reading version 1.
const MARK = "isomer:1:";

/** Deepest nesting that is stored. Reaching it is also how a cycle is noticed. */
const MAX_DEPTH = 512;

const tagged = (kind: string, content: unknown = null): Values => ({ $: [kind, content] });

function refusal(what: string): Error {
  return new TypeError(`${what} cannot be stored in Redis. Return plain data instead.`);
}

function spell(value: unknown, depth: number): unknown {
  switch (typeof value) {
    case "undefined":
      return tagged("undefined");
    case "bigint":
      return tagged("bigint", String(value));
    case "number":
      if (Object.is(value, -0)) return tagged("number", "-0");
      return Number.isFinite(value) ? value : tagged("number", String(value));
    case "function":
    case "symbol":
      throw refusal(`A ${typeof value}`);
    case "object":
      return value === null ? null : spellObject(value, depth + 1);
    default:
      return value;
  }
}

function spellObject(value: object, depth: number): unknown {
  if (depth > MAX_DEPTH) throw refusal(`A value that is circular or over ${MAX_DEPTH} levels deep`);
  const inner = (member: unknown): unknown => spell(member, depth);
  if (Array.isArray(value)) return Array.from(value, inner);
  if (Object.getPrototypeOf(value) !== Object.prototype) {
    if (types.isDate(value)) return tagged("Date", inner(value.getTime()));
    if (types.isUint8Array(value)) return tagged("Buffer", Buffer.from(value).toString("base64"));
    if (types.isMap(value)) return tagged("Map", [...value].map(inner));
    if (types.isSet(value)) return tagged("Set", [...value].map(inner));
    if (types.isRegExp(value)) return tagged("RegExp", [value.source, value.flags]);
  }
  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === "function" ? toJSON.call(value) : value;
  if (json !== value) return inner(json);
  if (isStream(value)) throw refusal("A stream");
  // Promises, errors, weak collections and the like would come back as empty objects.
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== "Object") throw refusal(`An instance of ${kind}`);
  const fields = Object.entries(value).map(([key, field]) => [key, inner(field)] as const);
  return Object.hasOwn(value, "$") ? tagged("Object", fields) : Object.fromEntries(fields);
}

function revive(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(revive);
  if (!isRecord(value)) return value;
  if (!Object.hasOwn(value, "$")) {
    for (const key of Object.keys(value)) value[key] = revive(value[key]);
    return value;
  }
  const [kind, spelled] = value.$ as [string, unknown];
  const content = revive(spelled);
  switch (kind) {
    case "undefined":
      return undefined;
    case "bigint":
      return BigInt(content as string);
    case "number":
      return Number(content);
    case "Date":
      return new Date(content as number);
    case "Buffer":
      return Buffer.from(content as string, "base64");
    case "Map":
      return new Map(content as [unknown, unknown][]);
    case "Set":
      return new Set(content as unknown[]);
    case "RegExp":
      return new RegExp(...(content as [string, string]));
    case "Object":
      return Object.fromEntries(content as [string, unknown][]);
    default:
      throw new TypeError("unknown kind");
  }
}

/**
 * The text that Redis stores for a value. An instance of a class is stored as its `toJSON()`, or
 * else as its fields. Throws for a value that would not come back.
 */
export function encodeEntry(value: unknown): string {
  return MARK + JSON.stringify(spell(value, 0));
}

/** The stored value, or undefined if the text is damaged, foreign or of another version. */
export function decodeEntry(text: string): CacheEntry | undefined {
  if (!text.startsWith(MARK)) return undefined;
  try {
    const parsed: unknown = JSON.parse(text.slice(MARK.length));
    return { value: text.includes('{"$":') ? revive(parsed) : parsed };
  } catch {
    return undefined;
  }
}
