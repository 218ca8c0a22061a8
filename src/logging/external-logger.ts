import { types } from "node:util";
import type { Logger, LogLevel } from "../core/logger";
import { isPlainObject, isRecord, type Values } from "../core/records";
import { enabledLevels } from "./levels";
import { escapeArguments, rawText, safeText } from "./log-text";
import type { ExternalLogger, LogBindings, LogLevels } from "./options";

type Writer = (...args: unknown[]) => unknown;

/** The members that pino and winston have in common. */
interface StructuredLogger {
  child(bindings: Values): StructuredLogger;
  isLevelEnabled(level: string): boolean;
}

// The methods that stand in for each level, in order of preference.
const METHODS: Record<LogLevel, readonly string[]> = {
  fatal: ["fatal", "crit", "error"],
  error: ["error"],
  warn: ["warn", "warning"],
  info: ["info", "log"],
  debug: ["debug"],
  trace: ["trace", "silly", "verbose", "debug"],
};

function has(logger: object, method: string): boolean {
  return typeof (logger as Values)[method] === "function";
}

/** Whether `value` has the methods of a logger. */
export function isExternalLogger(value: unknown): value is ExternalLogger {
  return isRecord(value) && has(value, "error") && METHODS.warn.some((name) => has(value, name));
}

function isStructured(logger: object): logger is StructuredLogger {
  return has(logger, "child") && has(logger, "isLevelEnabled");
}

// Both pino and winston drop arguments that `console.log` would print, so these are joined first.
function writerFor(logger: object, method: string): Writer {
  const write: Writer = (...args) => (logger as Record<string, Writer>)[method]!(...args);
  if (!isStructured(logger)) return (...args) => write(...escapeArguments(args));
  const isWinston = "transports" in logger;
  return (...args) => {
    if (!logger.isLevelEnabled(method)) return undefined;
    const [first, ...rest] = args;
    const fields = isPlainObject(first) ? first : undefined;
    const words = fields === undefined ? args : rest;
    if (isWinston) return write({ ...fields, message: safeText(words) });
    const err = words.find(types.isNativeError);
    const text = rawText(words.map((word) => (err && word === err ? err.message : word)));
    return write({ ...fields, ...(err && { err }) }, text);
  };
}

/** A child of a pino or winston logger that adds `bindings` to each entry; any other as it is. */
export function withBindings(logger: ExternalLogger, bindings: LogBindings): ExternalLogger {
  return isStructured(logger) ? (logger.child(bindings) as unknown as ExternalLogger) : logger;
}

/** One module's writers to the user's own logger. */
export function externalLogger(
  target: ExternalLogger,
  levels: LogLevels | null | undefined,
  module: string,
): Partial<Logger> {
  const logger: Partial<Logger> = {};
  for (const level of enabledLevels(levels, module, "trace")) {
    const method = METHODS[level].find((name) => has(target, name));
    if (method !== undefined) logger[level] = writerFor(target, method);
  }
  return logger;
}
