import { inspect } from "node:util";
import { escapeText } from "../../logging/log-text";

/** Turns an object among a log call's arguments into text. */
export type ObjectPrinter = (value: object) => string;

// eslint-disable-next-line no-control-regex
const COLOR_CODE = /(\u001b\[[\d;]*m)/;

/** Prints two levels of an object, on one line. */
export function objectPrinter(colors: boolean): ObjectPrinter {
  return (value) => inspect(value, { depth: 2, colors, breakLength: Infinity });
}

/** The arguments of a log call, with each object as text. */
export function printObjects(args: readonly unknown[], print: ObjectPrinter): unknown[] {
  return args.map((arg) => (typeof arg === "object" && arg !== null ? print(arg) : arg));
}

/** The arguments with spaces between them. */
export function joinArguments(args: readonly unknown[]): string {
  return args.map(String).join(" ");
}

/**
 * `text` such that it cannot pass for another log entry: each further line begins with a space, and
 * control characters are spelled out. Colour codes stay only if `colors`.
 */
export function confine(text: string, colors: boolean): string {
  if (!/[^ -~]/.test(text)) return text;
  const clean = (line: string): string =>
    line
      .split(COLOR_CODE)
      .map((part, index) => (colors && index % 2 === 1 ? part : escapeText(part)))
      .join("");
  return text
    .split(/\r?\n/)
    .map(clean)
    .join("\n")
    .replace(/\n(?![ \t\n]|$)/g, "\n  ");
}
