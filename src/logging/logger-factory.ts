import { BrokerOptionsError } from "../core/errors";
import type { Logger } from "../core/logger";
import { show } from "../core/names";
import { isThenable, type Values } from "../core/records";
import { layered } from "../core/settings";
import { consoleLogger } from "./console-logger";
import { externalLogger, isExternalLogger, withBindings } from "./external-logger";
import { LEVELS } from "./levels";
import type { LogBindings, LoggingOptions } from "./options";
import { isConsoleTarget, type ResolvedTarget, resolveTargets } from "./targets";

type Writer = (...args: unknown[]) => unknown;

function ignore(): void {}

function open(
  target: ResolvedTarget,
  { logLevel, logFormatter }: LoggingOptions,
  bindings: LogBindings,
): Partial<Logger> {
  if (isConsoleTarget(target)) {
    const shared: NonNullable<typeof target.options> = { level: logLevel, formatter: logFormatter };
    return consoleLogger(layered(shared, target.options), bindings);
  }
  const logger = typeof target === "function" ? target(bindings) : withBindings(target, bindings);
  if (!isExternalLogger(logger)) {
    throw new BrokerOptionsError(
      `The 'logger' function must return a logger with a method for each level, but returned ${show(logger)}.`,
    );
  }
  if (logger === console) return open({ type: "Console" }, { logLevel, logFormatter }, bindings);
  return externalLogger(logger, logLevel, bindings.mod);
}

function combine(writers: readonly Writer[]): Writer {
  if (writers.length === 0) return ignore;
  return (...args) => {
    for (const write of writers) {
      try {
        const result = write(...args);
        if (isThenable(result)) result.then(undefined, ignore);
      } catch {
        // A broken logger must not fail the work that logs, and there is nowhere to report it.
      }
    }
  };
}

/** Returns the function that makes each module's logger. Its methods never throw. */
export function createLoggerFactory(
  options: LoggingOptions,
  node: { nodeID: string; namespace: string },
): (module: string, bindings?: Values) => Logger {
  const { targets } = resolveTargets(options.logger);
  return (module, extra) => {
    const bindings = { nodeID: node.nodeID, ns: node.namespace, mod: module, ...extra };
    const loggers = targets.map((target) => open(target, options, bindings));
    const methods = LEVELS.map((level) => [
      level,
      combine(loggers.flatMap((logger) => logger[level] ?? [])),
    ]);
    return Object.fromEntries(methods) as Logger;
  };
}
