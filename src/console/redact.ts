const HIDDEN = "[hidden]";

const SECRET_KEY =
  /authorization|cookie|passw(or)?d|passphrase|^(pass|pwd|auth|jwt)$|secret|token$|credential|(api|access|private)[-_]?key/i;

/** Values, levels and characters that are shown of one payload. */
const [MAX_VALUES, MAX_DEPTH, MAX_TEXT] = [5000, 20, 10_000];

/** `text` without the credentials of its URLs and authorization values, and cut to length. */
export function redactText(text: string): string {
  const shown = text
    .slice(0, MAX_TEXT)
    .replace(/:\/\/[^\s/]{1,500}@/g, `://${HIDDEN}@`)
    .replace(/\b(Bearer|Basic) (?=[a-z]*[^a-z\s])[\w.~+/=-]{8,}/g, `$1 ${HIDDEN}`);
  return text.length > MAX_TEXT ? `${shown}… (${text.length} characters)` : shown;
}

/** A copy of any value that JSON can hold, of bounded size and with nothing that looks secret. */
export function redact(root: unknown, maxValues = MAX_VALUES): unknown {
  let left = maxValues;
  const copy = (value: unknown, depth: number): unknown => {
    left--;
    if (typeof value === "string") {
      // A long text counts as many values.
      left -= Math.min(value.length, MAX_TEXT) >> 6;
      return redactText(value);
    }
    if (typeof value === "bigint") return String(value);
    if (typeof value === "number" && !Number.isFinite(value)) return String(value);
    if (typeof value !== "object" || value === null) return value;
    if (value instanceof Date) return value.toJSON();
    if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
    if (depth >= MAX_DEPTH) return "…";
    const isList = Array.isArray(value) || value instanceof Set;
    const given: Iterable<[unknown, unknown]> =
      isList || value instanceof Map ? value.entries() : Object.entries(value);
    const entries: [string, unknown][] = [];
    for (const [key, inner] of given) {
      if (left <= 0) {
        entries.push(["…", "… (more is left out)"]);
        break;
      }
      const name = isList ? "" : String(key).slice(0, 200);
      entries.push([name, SECRET_KEY.test(name) ? HIDDEN : copy(inner, depth + 1)]);
    }
    return isList ? entries.map(([, inner]) => inner) : Object.fromEntries(entries);
  };
  return copy(root, 0);
}

/** What was thrown, as a line that may be shown. */
export function reasonOf(error: unknown): string {
  return redactText(error instanceof Error ? error.message : String(error));
}
