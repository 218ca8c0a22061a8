import { createHash } from "node:crypto";
import { types } from "node:util";
import { hidesState } from "../cachers/copy-value";
import type { Context } from "../core/context";
import { contextReader } from "../core/context-reader";
import { isPlainObject, type Values } from "../core/records";
import type { CachePolicy } from "../core/schema";

/** Deepest nesting that a key may describe. Deeper values, and circular ones, are not cached. */
const MAX_DEPTH = 64;

const HASH_LENGTH = 44;
const NEEDS_ESCAPING = /[^ !#-[\]-~]/;

/** Thrown for a value whose text might equal that of a different value. */
export class UnkeyableError extends Error {}

function quote(text: string): string {
  return NEEDS_ESCAPING.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function encodeList(items: Iterable<unknown>, depth: number): string {
  return Array.from(items, (item) => encode(item, depth)).join(",");
}

function encodeFields(object: Values, depth: number): string {
  const symbols = Object.getOwnPropertySymbols(object);
  if (symbols.length > 0 && !("toJSON" in object)) {
    const shown = symbols.some((key) => Object.prototype.propertyIsEnumerable.call(object, key));
    if (shown) throw new UnkeyableError("it has a field that is named by a symbol");
  }
  let text = "";
  for (const key of Object.keys(object).sort()) {
    // An undefined field does not survive the wire, so it must not change the key.
    if (object[key] !== undefined)
      text += `${text && ","}${quote(key)}:${encode(object[key], depth)}`;
  }
  return `{${text}}`;
}

function encodeObject(value: object, depth: number): string {
  if (depth > MAX_DEPTH)
    throw new UnkeyableError(`it is circular or deeper than ${MAX_DEPTH} levels`);
  if (Array.isArray(value)) return `[${encodeList(value, depth)}]`;
  if (isPlainObject(value)) return encodeFields(value, depth);
  if (types.isDate(value)) return `Date(${value.getTime()})`;
  if (types.isUint8Array(value)) return `Bytes(${Buffer.from(value).toString("base64")})`;
  if (types.isRegExp(value)) return `RegExp(${quote(String(value))})`;
  if (types.isMap(value)) return `Map(${encodeList(value, depth)})`;
  if (types.isSet(value)) return `Set(${encodeList(value, depth)})`;
  const isOpaque =
    Object.prototype.toString.call(value) !== "[object Object]" ||
    Object.getOwnPropertyNames(value).length > Object.keys(value).length ||
    hidesState(Object.getPrototypeOf(value) as object | null);
  if (isOpaque && !("toJSON" in value)) {
    throw new UnkeyableError("it holds an object whose contents cannot be read");
  }
  // An ID class may keep its value private, and a DTO's toJSON may leave fields out: use both.
  const { toJSON } = value as { toJSON?: unknown };
  const shown = typeof toJSON === "function" ? `(${encode(toJSON.call(value), depth)})` : "";
  return `${quote(String(value.constructor?.name))}${shown}${encodeFields(value as Values, depth)}`;
}

/** Spells a value so that no different value has the same text. */
function encode(value: unknown, depth: number): string {
  switch (typeof value) {
    case "string":
      return quote(value);
    case "number":
      return Object.is(value, -0) ? "-0" : `${value}`;
    case "boolean":
    case "undefined":
      return `${value}`;
    case "bigint":
      return `${value}n`;
    case "object":
      return value === null ? "null" : encodeObject(value, depth + 1);
    default:
      throw new UnkeyableError(`it holds a ${typeof value}`);
  }
}

function withoutFrameworkKeys(values: Values | undefined): Values {
  return Object.fromEntries(Object.entries(values ?? {}).filter(([key]) => !key.startsWith("$")));
}

function readerOf(key: string): (ctx: Context) => unknown {
  if (key === "#") return (ctx) => ctx.rawMeta ?? {};
  if (key === "@") return (ctx) => withoutFrameworkKeys(ctx.rawHeaders);
  return contextReader(key);
}

function compileValues(
  readers: readonly ((ctx: Context) => unknown)[],
  maxLength: number,
): (ctx: Context) => string {
  return (ctx) => {
    let values = "";
    for (let i = 0; i < readers.length; i++) {
      values += i === 0 ? encode(readers[i]!(ctx), 0) : `|${encode(readers[i]!(ctx), 0)}`;
    }
    if (maxLength === 0 || values.length <= maxLength) return values;
    // `#` ends no value, so a hashed key never equals an unhashed one.
    const hash = createHash("sha256").update(values).digest("base64url");
    return `${values.slice(0, Math.max(0, maxLength - HASH_LENGTH))}#${hash}`;
  };
}

/**
 * Compiles the key builder of an action: `<action>:<values>`, with the values cut and hashed past
 * `maxLength` characters (0: never). The builder may throw `UnkeyableError`.
 */
export function compileCacheKey(
  action: string,
  { keys, vary }: CachePolicy,
  maxLength: number,
): (ctx: Context) => string {
  const prefix = `${action}:`;
  const varying = (vary ?? []).filter((key) => !keys?.includes(key)).map(readerOf);
  const readers = keys?.map(readerOf) ?? [(ctx): unknown => ctx.params, ...varying];
  const values = compileValues(readers, maxLength);
  if (!keys || varying.length === 0) return (ctx) => prefix + values(ctx);
  // Hashed apart, so that the key without them is the start of all its variants.
  const variant = compileValues(varying, maxLength);
  return (ctx) => `${prefix}${values(ctx)}|${variant(ctx)}`;
}
