import { types } from "node:util";
import { isPlainObject } from "../core/records";

/** Deepest nesting that is advertised. */
const MAX_DEPTH = 64;

/**
 * A copy of what any serializer can carry. Functions and class instances are left out, since a
 * database client in the settings holds its password; so are cycles and the dotted paths in `hidden`.
 */
export function plainData(root: unknown, hidden: ReadonlySet<string> = new Set()): unknown {
  const ancestors = new Set<unknown>();
  const copy = (value: unknown, path: string): unknown => {
    if (typeof value === "bigint") return String(value);
    if (typeof value === "function" || typeof value === "symbol") return undefined;
    if (typeof value !== "object" || value === null) return value;
    if (types.isDate(value)) return value.toJSON();
    if (types.isRegExp(value)) return value.source;
    if (ancestors.has(value) || ancestors.size >= MAX_DEPTH) return undefined;
    if (!Array.isArray(value) && !isPlainObject(value)) return undefined;
    ancestors.add(value);
    const entries = Object.entries(value).map(([key, item]): [string, unknown] => [
      key,
      hidden.has(path + key) ? undefined : copy(item, `${path}${key}.`),
    ]);
    ancestors.delete(value);
    if (Array.isArray(value)) return entries.map(([, item]) => item ?? null);
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
  };
  return copy(root, "");
}
