import type { Values } from "../../core/records";

const MAX_DEPTH = 16;
const MAX_VALUES = 10_000;

/**
 * A copy of `value` that JSON can hold. Cycles and functions are left out, bytes and streams are
 * named, and what lies deeper than 16 levels or after 10,000 values is cut.
 */
export function toPlainData(value: unknown): unknown {
  const ancestors = new Set<object>();
  let budget = MAX_VALUES;
  const copy = (item: unknown): unknown => {
    budget--;
    if (typeof item === "bigint" || typeof item === "symbol") return item.toString();
    if (typeof item === "function") return undefined;
    if (typeof item !== "object" || item === null) return item;
    if (ancestors.has(item)) return undefined;
    if (ArrayBuffer.isView(item)) return `[${item.byteLength} bytes]`;
    if (typeof (item as Values).pipe === "function") return "[stream]";
    if (ancestors.size >= MAX_DEPTH) return "[too deep]";
    ancestors.add(item);
    const result = copyObject(item as Values);
    ancestors.delete(item);
    return result;
  };
  const copyObject = (item: Values): unknown => {
    if (Array.isArray(item)) return item.slice(0, Math.max(budget, 0)).map(copy);
    if (typeof item.toJSON === "function") {
      const json = (item as { toJSON(): unknown }).toJSON();
      if (json !== item) return copy(json);
    }
    const entries: [string, unknown][] = [];
    for (const key of Object.keys(item)) {
      if (budget <= 0) break;
      const member = copy(item[key]);
      if (member !== undefined) entries.push([key, member]);
    }
    return Object.fromEntries(entries);
  };
  return copy(value);
}
