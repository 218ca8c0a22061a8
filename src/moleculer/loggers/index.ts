import type { LogLevel } from "../../core/logger";
import { LEVELS } from "../../logging/levels";
import { createCatalog, instantiate } from "../telemetry/catalog";
import type * as datadog from "./datadog";
import type * as file from "./file";
import type * as formatted from "./formatted";
import type * as libraries from "./libraries";
import type * as base from "./logger";

const library = (): typeof libraries => require("./libraries") as typeof libraries;

/** The classes of loggers, by the name that `logger` takes, and the list of levels. */
export const Loggers = createCatalog(
  "logger",
  {
    Base: () => (require("./logger") as typeof base).BaseLogger,
    Formatted: () => (require("./formatted") as typeof formatted).FormattedLogger,
    Bunyan: () => library().BunyanLogger,
    Console: () => (require("./formatted") as typeof formatted).ConsoleLogger,
    Datadog: () => (require("./datadog") as typeof datadog).DatadogLogger,
    Debug: () => library().DebugLogger,
    File: () => (require("./file") as typeof file).FileLogger,
    Log4js: () => library().Log4jsLogger,
    Pino: () => library().PinoLogger,
    Winston: () => library().WinstonLogger,
    LEVELS: (): LogLevel[] => [...LEVELS],
  },
  instantiate<base.BaseLogger<object>>,
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets each class be named as a type
export declare namespace Loggers {
  type Base<Options extends object = object> = base.BaseLogger<Options>;
  type Formatted<Options extends object = object> = formatted.FormattedLogger<Options>;
  type Bunyan = libraries.BunyanLogger;
  type Console = formatted.ConsoleLogger;
  type Datadog = datadog.DatadogLogger;
  type Debug = libraries.DebugLogger;
  type File = file.FileLogger;
  type Log4js = libraries.Log4jsLogger;
  type Pino = libraries.PinoLogger;
  type Winston = libraries.WinstonLogger;
  type LogLevels = LogLevel;
}
