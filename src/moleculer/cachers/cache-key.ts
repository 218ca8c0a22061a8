import { createHash } from "node:crypto";
import { inspect, types } from "node:util";
import { isPlainObject } from "../../core/records";
import type { Fields } from "../common/loose";

// Keys are Moleculer's, since programs build them by hand and nodes of both kinds share Redis. They
// differ only where Moleculer's would stand for two inputs.

/** Characters of a SHA-256 digest in Base64. */
const DIGEST_LENGTH = 44;

/** A field name that cannot be taken for a value or a separator. */
const BARE_NAME = /^(?!(?:true|false|null|undefined|NaN|Infinity)$)[\p{L}_$@#][^|"'[\]{}]*$/u;

const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity };

/** What tells apart instances whose state is not in their fields; undefined if it is. */
function hiddenStateOf(value: Fields): string | undefined {
  if (isPlainObject(value)) return undefined;
  if (types.isMap(value) || types.isSet(value)) return inspect(value, IN_FULL);
  if (Object.keys(value).length > 0) return undefined;
  if (typeof value.toJSON === "function") return JSON.stringify(value);
  return `${(value as { toString(): string }).toString()} ${inspect(value, IN_FULL)}`;
}

function fieldsText(value: Fields): string {
  const names = Object.keys(value);
  const pairs = names.map((name, at) => {
    const label = BARE_NAME.test(name) ? name : `'${JSON.stringify(name)}`;
    return `${label}|${valueText(value[name], at < names.length - 1)}`;
  });
  return pairs.join("|");
}

/** One value in a key. An object that `isFollowed` by another value marks its end. */
export function valueText(value: unknown, isFollowed: boolean): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&")}"`;
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) {
    return `[${value.map((item, at) => valueText(item, at < value.length - 1) || "{}").join("|")}]`;
  }
  if (types.isDate(value)) return String(value.getTime());
  const hidden = hiddenStateOf(value);
  if (hidden !== undefined) return `{${JSON.stringify(hidden)}}`;
  return isFollowed ? `{${fieldsText(value)}}` : fieldsText(value);
}

/** Cuts a text to `limit` characters, of which the last are a digest of the whole. */
export function shortened(text: string, limit: number | null | undefined): string {
  if (!limit || limit < DIGEST_LENGTH || text.length <= limit) return text;
  return text.slice(0, limit - DIGEST_LENGTH) + createHash("sha256").update(text).digest("base64");
}
