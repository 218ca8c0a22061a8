import type { LogLevel } from "../core/logger";

/** Says where a log line comes from. A service's logger adds `svc` and `ver`. */
export interface LogBindings {
  nodeID: string;
  /** The namespace. */
  ns: string;
  /** The module: `broker`, `registry`, `transit`, `transporter`, `cacher` or a service's full name. */
  mod: string;
  [binding: string]: unknown;
}

/** The least severe level that is written; false or `"silent"` writes nothing. */
export type LogThreshold = LogLevel | "silent" | false;

/** One threshold, or one for each module name or pattern, in any letter case. `*` is the rest. */
export type LogLevels = LogThreshold | Readonly<Record<string, LogThreshold>>;

/** Makes one line of the console log: a string, or what `console.log` takes. */
export type LogFormatFunction = (
  level: LogLevel,
  args: unknown[],
  bindings: LogBindings,
) => string | unknown[];

/** A built-in format, a template such as `"{level} {mod}: {msg}"`, or a function. */
export type LogFormatter =
  | "default"
  | "full"
  | "short"
  | "simple"
  | "json"
  | `${string}{${string}}${string}`
  | LogFormatFunction;

/** Any logger with a method a level, such as `console`, pino or winston. */
export interface ExternalLogger {
  error(...args: never[]): unknown;
  warn(...args: never[]): unknown;
}

/** The console logger, with settings of its own. */
export interface ConsoleLoggerOptions {
  type: "Console";
  options?: {
    /** Default: `logLevel`. */
    level?: LogLevels | null;
    /** Default: `logFormatter`. */
    formatter?: LogFormatter | null;
    /** False turns colour off on a terminal too. Default true. */
    colors?: boolean;
    [ignored: string]: unknown;
  };
}

/** One place that log lines go to. A function is asked for a logger once for each module. */
export type LogTarget =
  | boolean
  | "Console"
  | ConsoleLoggerOptions
  | ExternalLogger
  | ((bindings: LogBindings) => ExternalLogger);

/** The broker's logging options. */
export interface LoggingOptions {
  /** Default true: the console. False or null turns logging off. */
  logger?: LogTarget | readonly LogTarget[] | null;
  /** Default: `"info"` for the console; any other logger keeps to its own level. */
  logLevel?: LogLevels | null;
  /** The format of the console log. Default `"default"`. */
  logFormatter?: LogFormatter | null;
}
