import { types } from "node:util";
import { isPlainObject, isRecord, type Values } from "../core/records";
import { isStream } from "../core/streams";
import { type CacheEntry, type EntryNotes, unlessEmpty } from "./cacher";
import { fromGraph, toGraph } from "./value-graph";

// An entry is a mark, with the format's version, and then JSON. Stored entries outlive a release,
// and its nodes may share the server: keep reading every version, and write the oldest that fits.

/** The value, with what JSON cannot spell written as `{ "$": [kind, content] }`. */
const MARK = "isomer:1:";

/** `{ graph, plain? }`: the graph of a `CacheEntry`, and its value as version 1 spells it. */
const GRAPH_MARK = "isomer:2:";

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

/** Past this, the value may hold one object many times over, which version 1 would write out. */
const MAX_OBJECTS = 1_000_000;

const NAMES_ITS_CLASS = /^function (Array|Date|Map|Set|RegExp)\(\) \{\s*\[native code\]/;

/** Whether version 1 gives `value` back as it is. `budget` counts down the objects met. */
function isPlain(value: unknown, budget: { objects: number }, depth: number): boolean {
  if (typeof value === "function" || typeof value === "symbol") return false;
  if (typeof value !== "object" || value === null || Buffer.isBuffer(value)) return true;
  if (depth >= MAX_DEPTH / 2 || --budget.objects < 0) return false;
  const keys = Reflect.ownKeys(value);
  let members: unknown[];
  if (isPlainObject(value)) {
    members = Object.values(value);
    if (Object.getPrototypeOf(value) === null || keys.length !== members.length) return false;
  } else if (!NAMES_ITS_CLASS.test(String(value.constructor))) return false;
  else if (Array.isArray(value)) {
    if (keys.length !== value.length + 1 || keys.at(-1) !== "length") return false;
    members = value;
  } else if (keys.length > (types.isRegExp(value) ? 1 : 0)) return false;
  else members = types.isMap(value) || types.isSet(value) ? [...value] : [];
  return members.every((member) => isPlain(member, budget, depth + 1));
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * The text that Redis stores for a value. An action's result, which comes with `notes`, is stored as
 * the memory cacher would keep it, or refused. Any other value also gets its plain form, for a node
 * that does not know its classes: an instance's `toJSON()`, or else its fields.
 */
export function encodeEntry(value: unknown, notes?: EntryNotes): string {
  const kept = unlessEmpty(notes);
  if (!kept && isPlain(value, { objects: MAX_OBJECTS }, 0))
    return MARK + JSON.stringify(spell(value, 0));
  if (notes)
    return GRAPH_MARK + JSON.stringify({ graph: toGraph({ value, ...(kept && { notes }) }) });
  const graph = attempt(() => toGraph({ value }));
  if (graph === undefined) return MARK + JSON.stringify(spell(value, 0));
  return GRAPH_MARK + JSON.stringify({ graph, plain: attempt(() => spell(value, 0)) });
}

/** The stored entry, or undefined if the text is damaged, foreign, or needs a class that is not known. */
export function decodeEntry(text: string): CacheEntry | undefined {
  return attempt(() => {
    if (text.startsWith(MARK)) {
      const parsed: unknown = JSON.parse(text.slice(MARK.length));
      return { value: text.includes('{"$":') ? revive(parsed) : parsed };
    }
    if (!text.startsWith(GRAPH_MARK)) return undefined;
    const { graph, plain } = JSON.parse(text.slice(GRAPH_MARK.length)) as Values;
    const entry = attempt(() => fromGraph(graph) as CacheEntry);
    return entry ?? (plain === undefined ? undefined : { value: revive(plain) });
  });
}
