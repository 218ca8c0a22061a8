import { formatWithOptions } from "node:util";

// Control characters other than tab, and the Unicode marks that break or reorder a line.
const UNSAFE = /(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

// Add-ons such as moleculer-web colour their own lines, which would read as noise once spelled out.
// eslint-disable-next-line no-control-regex
const COLOR_CODE = /\u001b\[[\d;]*m/g;

function escapeCharacter(character: string): string {
  if (character === "\n") return "\\n";
  if (character === "\r") return "\\r";
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** `text` on one line, without colour codes, and with other control characters spelled out. */
export function escapeText(text: string): string {
  return text.replace(COLOR_CODE, "").replace(UNSAFE, escapeCharacter);
}

/** The arguments of a log call, with each string escaped. */
export function escapeArguments(args: readonly unknown[]): unknown[] {
  return args.map((arg) => (typeof arg === "string" ? escapeText(arg) : arg));
}

/** The arguments joined as `console.log` would join them, for a format that does its own escaping. */
export function rawText(args: readonly unknown[]): string {
  return formatWithOptions({ breakLength: Infinity }, ...args);
}

/**
 * The arguments as text that cannot pass for another log entry. Strings stay on their line; the
 * further lines of a stack or an object are kept, and indented.
 */
export function safeText(args: readonly unknown[]): string {
  return rawText(escapeArguments(args)).split("\n").map(escapeText).join("\n  ");
}
