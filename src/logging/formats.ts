import type { LogLevel } from "../core/logger";
import type { Rule } from "../core/settings";
import { escapeArguments, escapeText, rawText, safeText } from "./log-text";
import type { LogBindings, LogFormatter } from "./options";

/** Turns the arguments of a log call into those of `console.log`. */
export type Format = (args: unknown[]) => unknown[];

const FULL = "[{timestamp}] {level} {nodeID}/{mod}: {msg}";

const TEMPLATES = new Map([
  ["default", FULL],
  ["full", FULL],
  ["short", "[{time}] {level} {mod}: {msg}"],
  ["simple", "{level} - {msg}"],
]);

const FIELD = /\{\s?(\w+)\s?\}/g;

// ANSI colour codes.
const GREY = 90;
const COLORS = { fatal: 41, error: 31, warn: 33, info: 32, debug: 35, trace: GREY };

/** The allowed values of `logFormatter`. */
export const FORMATTER_RULE: Rule = {
  accepts: (value) =>
    typeof value === "string"
      ? value === "json" || TEMPLATES.has(value) || value.search(FIELD) !== -1
      : typeof value === "function",
  expected: `"default", "short", "simple", "json", a template such as "{level} {msg}", or a function`,
};

function templateFormat(
  template: string,
  level: LogLevel,
  bindings: LogBindings,
  colored: boolean,
): Format {
  const paint = (color: number, text: string): string =>
    colored ? `\u001b[${color}m${text}\u001b[0m` : text;
  const fields = new Map<string, (args: unknown[]) => string>([
    ["timestamp", () => paint(GREY, new Date().toISOString())],
    ["time", () => paint(GREY, new Date().toISOString().slice(11))],
    ["level", () => paint(COLORS[level], level.toUpperCase().padEnd(5))],
    ["nodeID", () => paint(GREY, bindings.nodeID)],
    ["ns", () => bindings.ns],
    ["mod", () => escapeText(bindings.mod.toUpperCase())],
    ["msg", safeText],
  ]);
  return (args) => [
    template.replace(FIELD, (whole, name: string) => fields.get(name)?.(args) ?? whole),
  ];
}

/** The format of one module's lines at one level. */
export function createFormat(
  formatter: LogFormatter,
  level: LogLevel,
  bindings: LogBindings,
  colored: boolean,
): Format {
  if (typeof formatter === "function") {
    return (args) => [formatter(level, escapeArguments(args), bindings)].flat();
  }
  if (formatter === "json") {
    // What JSON leaves raw can only be inside a string, where the escape reads back as itself.
    return (args) => [
      escapeText(JSON.stringify({ ts: Date.now(), level, msg: rawText(args), ...bindings })),
    ];
  }
  return templateFormat(TEMPLATES.get(formatter) ?? formatter, level, bindings, colored);
}
