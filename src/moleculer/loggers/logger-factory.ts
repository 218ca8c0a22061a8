import { LRUCache } from "lru-cache";
import type { Logger } from "../../core/logger";
import { isPlainObject, toList } from "../../core/records";
import { LEVELS } from "../../logging/levels";
import type { Choice } from "../telemetry/catalog";
import type { Broker } from "../common/forward";
import { withDefaults } from "../telemetry/options";
import { stopAll } from "../telemetry/schedule";
import { Loggers } from ".";
import type { LoggerBindings, LoggerOwner } from "./logger";

/** A logger by name, with its options. */
export interface LoggerConfig {
  type: string;
  options?: object;
}

/** The broker option `logger`. True, or `console`, stands for the Console logger. */
export type LoggerOption =
  boolean | Console | Choice<Loggers.Base> | (Choice<Loggers.Base> | false | null)[] | null;

/** Modules whose logger is remembered. Another one's is made anew when it is asked for. */
const MAX_MODULES = 1000;

const ignore = (): void => {};

/** Makes the logger of each module, as `broker.loggerFactory`. */
export class LoggerFactory implements LoggerOwner {
  opts: LoggerOption | undefined;
  /** The loggers that the option names. Every line goes to each. */
  appenders: Loggers.Base[] = [];
  private readonly cache = new LRUCache<string, Logger>({ max: MAX_MODULES });

  constructor(readonly broker: Broker) {}

  /** Starts the loggers. The broker calls it. */
  init(option: LoggerOption | undefined): void {
    this.opts = option;
    const level = this.broker.options.logLevel || "info";
    const choices = option === true || option === console ? "Console" : option;
    this.appenders = toList<unknown>(choices)
      .filter(Boolean)
      .map((choice) => (typeof choice === "string" ? { type: choice } : choice))
      .map((choice) =>
        Loggers.resolve(
          isPlainObject(choice) ? withDefaults(choice, { options: { level } }) : choice,
        ),
      );
    for (const appender of this.appenders) appender.init(this);
  }

  /** Stops the loggers, which write what they still hold. The broker calls it. */
  stop(): Promise<void> {
    return stopAll(this.appenders, console);
  }

  /** The logger of one module. Its lines also reach the middleware hook `newLogEntry`. */
  getLogger(bindings: LoggerBindings): Logger {
    const key = this.getBindingsKey(bindings);
    let logger = this.cache.get(key);
    if (logger === undefined) this.cache.set(key, (logger = this.createLogger(bindings)));
    return logger;
  }

  /** What tells one module's logger from another's. */
  getBindingsKey(bindings?: LoggerBindings | null): string {
    return bindings ? [bindings.nodeID, bindings.ns, bindings.mod].join("|") : "";
  }

  private createLogger(bindings: LoggerBindings): Logger {
    const { appenders } = this;
    const handlers = appenders.flatMap((appender) => appender.getLogHandler(bindings) ?? []);
    const { middlewares } = this.broker;
    if (middlewares?.registeredHooks.newLogEntry) {
      handlers.unshift((level, args) => {
        middlewares.callSyncHandlers("newLogEntry", [level, args, bindings]);
      });
    }
    const methods = LEVELS.map((level) => {
      const write = (...args: unknown[]): void => {
        for (const handler of handlers) handler(level, args);
      };
      return [level, handlers.length === 0 ? ignore : write];
    });
    return { ...(Object.fromEntries(methods) as Logger), appenders } as Logger;
  }
}
