import { types } from "node:util";
import { show } from "../core/names";
import type { Values } from "../core/records";
import { isStreamable } from "../core/streams";
import { isIllFormed, kindOf, STREAM } from "./value-kinds";

/** Nesting at which the search gives up, which is also how it notices a cycle. */
const MAX_DEPTH = 512;

/** The kind of an object that has this key of its own. Binary formats leave the key out. */
export const PROTO_KEY = "a field named __proto__";

/** A value that was searched for. `kind` is undefined if the search gave up. */
export interface Finding {
  readonly kind: string | undefined;
  readonly value: unknown;
  /** The keys that lead to it, innermost first. */
  readonly path: (string | number)[];
}

/** What a search asks as it goes. */
export interface Query {
  /** Whether strings are looked at. */
  readonly readsText: boolean;
  /** Whether a value of this kind ends the search. */
  wants(kind: string, value: unknown): boolean;
  /** Whether to call one more `toJSON`, and search what it returns. */
  followsToJSON(): boolean;
}

function beneath(key: string | number, finding: Finding): Finding {
  finding.path.push(key);
  return finding;
}

function test(kind: string | undefined, value: unknown, query: Query): Finding | undefined {
  return kind !== undefined && query.wants(kind, value) ? { kind, value, path: [] } : undefined;
}

/** The first value within `value` that the query wants. Plain data costs no allocation. */
export function search(value: unknown, query: Query, depth = 0): Finding | undefined {
  if (typeof value === "string") {
    if (!query.readsText || !isIllFormed(value)) return undefined;
  } else if (typeof value === "number") {
    if (Number.isFinite(value)) return undefined;
  } else if (typeof value === "object") {
    return value === null ? undefined : searchObject(value, query, depth + 1);
  } else if (typeof value === "boolean") return undefined;
  return test(kindOf(value), value, query);
}

function searchObject(value: object, query: Query, depth: number): Finding | undefined {
  if (depth > MAX_DEPTH) return { kind: undefined, value, path: [] };
  const { toJSON, constructor } = value as Values;
  const isLiteral = constructor === Object;
  const kind = isLiteral || constructor === Array ? undefined : kindOf(value);
  if (kind !== undefined) return test(kind, value, query) ?? searchMembers(value, query, depth);
  if (typeof toJSON === "function") {
    if (!query.followsToJSON()) return undefined;
    const json: unknown = toJSON.call(value);
    if (json !== value) return json === undefined ? undefined : search(json, query, depth);
  }
  if (Array.isArray(value)) return searchItems(value, query, depth);
  let isBare = true;
  for (const key in value) {
    isBare = false;
    const field = (value as Values)[key];
    if (field === undefined) continue;
    if (typeof field === "function") {
      if (isStreamable(value)) return test(STREAM, value, query);
      // A function in an instance is one of its methods, which never travel.
      if (!isLiteral) continue;
    }
    const finding =
      (key === "__proto__" ? test(PROTO_KEY, value, query) : undefined) ??
      search(field, query, depth);
    if (finding !== undefined) return beneath(key, finding);
  }
  const isIterable = isBare && Symbol.asyncIterator in value;
  return isIterable ? test(STREAM, value, query) : undefined;
}

function searchItems(items: readonly unknown[], query: Query, depth: number): Finding | undefined {
  for (let at = 0; at < items.length; at++) {
    const finding = search(items[at], query, depth);
    if (finding !== undefined) return beneath(at, finding);
  }
  return undefined;
}

function searchMembers(value: object, query: Query, depth: number): Finding | undefined {
  if (!(Symbol.iterator in value)) return undefined;
  if (types.isSet(value)) return searchItems([...value], query, depth);
  if (!types.isMap(value)) return undefined;
  for (const [key, item] of value) {
    const finding = item === undefined ? undefined : search(item, query, depth);
    if (finding !== undefined) return beneath(typeof key === "string" ? key : show(key), finding);
  }
  return undefined;
}
