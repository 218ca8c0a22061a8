/** Longest node ID, namespace, service, action, event or group name, in characters. */
export const MAX_NAME_LENGTH = 512;

// Names become parts of NATS subjects, where white space ends the subject, an empty segment is
// invalid, and `*` and `>` are wildcards.
const NAME = /^[^\s\p{Cc}.*>]+(?:\.[^\s\p{Cc}.*>]+)*$/u;
const PATTERN = /^[^\s\p{Cc}.>]+(?:\.[^\s\p{Cc}.>]+)*$/u;

/** What `isName` demands, for error messages. */
export const NAME_RULE = `use 1 to ${MAX_NAME_LENGTH} characters, with no white space, '*', '>' or empty segment`;

/** Whether `value` is safe as a node ID, namespace, service, action or event name. */
export function isName(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_NAME_LENGTH && NAME.test(value);
}

/** Like `isName`, but `*` is allowed. */
export function isPattern(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_NAME_LENGTH && PATTERN.test(value);
}

/** A service's name with its version: `v2.posts` for the number 2, `beta.posts` for a string. */
export function fullNameOf(name: string, version?: string | number | null): string {
  if (version === undefined || version === null || version === "") return name;
  return `${typeof version === "number" ? "v" : ""}${version}.${name}`;
}

/**
 * The bare name or the URL scheme that a transporter's or cacher's type is, or else "". Only that
 * may be repeated in a message: the rest may hold a password.
 */
export function readPartType(type: string): { name: string; isUrl: boolean } {
  const [, name = "", slashes] = /^([a-z][a-z\d+]{0,15})(?:$|(:\/\/))/i.exec(type.trim()) ?? [];
  return { name, isUrl: slashes !== undefined };
}

/** Shows a value from outside in a message: on one line, and cut short. */
export function show(value: unknown): string {
  if (typeof value === "string") {
    return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  }
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return Array.isArray(value) ? "an array" : "an object";
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = previous[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(change, previous[j]! + 1, row[j - 1]! + 1));
    }
    previous = row;
  }
  return previous[b.length]!;
}

/** The candidate spelled most like `name`, ignoring case. */
export function nearestName(name: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let least = Infinity;
  for (const candidate of candidates) {
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

/** Longest name that is compared with others, as that takes quadratic time. */
const MAX_COMPARED = 80;

/** The candidate that is at most two slips away from `name`, unless `name` itself is among them. */
export function closeName(name: string, candidates: readonly string[]): string | undefined {
  if (typeof name !== "string" || name.length > MAX_COMPARED || candidates.includes(name))
    return undefined;
  const lower = name.toLowerCase();
  // Two slips change at most two of the letters that a name has, which is quicker to count.
  const isAlike = (other: string): boolean =>
    Math.abs(other.length - name.length) <= 2 &&
    [...other.toLowerCase()].filter((letter) => !lower.includes(letter)).length <= 2;
  const nearest = nearestName(name, candidates.filter(isAlike));
  return nearest && editDistance(lower, nearest.toLowerCase()) <= 2 ? nearest : undefined;
}
