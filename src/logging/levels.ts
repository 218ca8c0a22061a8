import type { LogLevel } from "../core/logger";
import { isRecord } from "../core/records";
import type { Rule } from "../core/settings";
import { eventMatcher } from "../core/wildcard";
import type { LogLevels, LogThreshold } from "./options";

/** Every level, from worst to least. */
export const LEVELS: readonly LogLevel[] = ["fatal", "error", "warn", "info", "debug", "trace"];

function isThreshold(value: unknown): boolean {
  if (typeof value !== "string") return value === false;
  return [...LEVELS, "silent"].includes(value.toLowerCase());
}

/** The allowed values of `logLevel`. */
export const LEVELS_RULE: Rule = {
  accepts: (value) => (isRecord(value) ? Object.values(value) : [value]).every(isThreshold),
  expected: `one of ${LEVELS.join(", ")} and silent, or an object of those by module`,
};

function thresholdOf(levels: LogLevels, module: string): LogThreshold | undefined {
  if (typeof levels !== "object") return levels;
  const name = module.toLowerCase();
  const patterns = Object.keys(levels).filter((key) => key !== "*" && key !== "**");
  const key =
    patterns.find((pattern) => pattern.toLowerCase() === name) ??
    patterns.find((pattern) => eventMatcher(pattern.toLowerCase())(name));
  return key === undefined ? (levels["*"] ?? levels["**"]) : levels[key];
}

/** The levels that `module` writes. `otherwise` holds where `levels` says nothing of it. */
export function enabledLevels(
  levels: LogLevels | null | undefined,
  module: string,
  otherwise: LogLevel,
): readonly LogLevel[] {
  const threshold = thresholdOf(levels ?? otherwise, module) ?? otherwise;
  return LEVELS.slice(0, LEVELS.indexOf(String(threshold).toLowerCase() as LogLevel) + 1);
}
