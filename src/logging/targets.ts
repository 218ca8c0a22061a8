import { BrokerOptionsError } from "../core/errors";
import { show } from "../core/names";
import { isRecord, toList } from "../core/records";
import { findProblem } from "../core/settings";
import { isExternalLogger } from "./external-logger";
import { FORMATTER_RULE } from "./formats";
import { LEVELS_RULE } from "./levels";
import type { ConsoleLoggerOptions, LogTarget } from "./options";

/** A target in its one full spelling. */
export type ResolvedTarget = Exclude<LogTarget, boolean | string>;

function namedTarget(type: string, options: unknown, warnings: string[]): ConsoleLoggerOptions {
  const given = isRecord(options) ? options : {};
  const isConsole = type.toLowerCase() === "console";
  const problem =
    findProblem("logger.options.level", given.level, LEVELS_RULE) ??
    findProblem("logger.options.formatter", isConsole ? given.formatter : null, FORMATTER_RULE);
  if (problem !== undefined) throw new BrokerOptionsError(problem);
  if (isConsole) return { type: "Console", options: given };
  warnings.push(
    `The logger type ${show(type)} is not supported, so the console is used. Pass a pino or winston instance as 'logger' instead.`,
  );
  return { type: "Console", options: { level: given.level as never } };
}

function resolveTarget(target: unknown, warnings: string[]): ResolvedTarget {
  if (target === true || target === console) return { type: "Console" };
  if (typeof target === "function" || isExternalLogger(target)) return target as ResolvedTarget;
  if (typeof target === "string") return namedTarget(target, undefined, warnings);
  if (isRecord(target) && typeof target.type === "string") {
    return namedTarget(target.type, target.options, warnings);
  }
  throw new BrokerOptionsError(
    `'logger' must be a boolean, a logger with a method for each level, a function that returns one, or { type: "Console" }, but is ${show(target)}.`,
  );
}

/** Reads the `logger` option. The console stands in for Moleculer's other types, with a warning. */
export function resolveTargets(logger: unknown): { targets: ResolvedTarget[]; warnings: string[] } {
  const warnings: string[] = [];
  const targets: ResolvedTarget[] = [];
  const standIns: ResolvedTarget[] = [];
  for (const given of toList(logger === undefined ? true : logger).filter(Boolean)) {
    const before = warnings.length;
    const target = resolveTarget(given, warnings);
    (warnings.length === before ? targets : standIns).push(target);
  }
  // A stand-in beside another console would print each line twice.
  if (!targets.some(isConsoleTarget)) targets.push(...standIns.slice(0, 1));
  return { targets, warnings };
}

/** Whether `target` is the built-in console logger. */
export function isConsoleTarget(target: ResolvedTarget): target is ConsoleLoggerOptions {
  return typeof target !== "function" && !isExternalLogger(target);
}
