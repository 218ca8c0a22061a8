import type { LogLevel } from "../../core/logger";
import { LEVELS } from "../../logging/levels";
import { BrokerOptionsError } from "../common/errors";
import { match } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { Broker } from "../common/forward";
import { type Given, withDefaults } from "../telemetry/options";

/** Who writes a line: the node, its namespace, the module and, for a service, its name and version. */
export interface LoggerBindings extends Fields {
  nodeID: string;
  ns: string;
  mod: string;
  svc?: string;
  ver?: string | number;
}

/** Writes one module's lines. It is called at every level, and picks those that it wants. */
export type LogHandler = (level: LogLevel, args: Loose[]) => void;

/** Options of every logger. */
export interface LoggerOptions {
  /**
   * The least severe level that is written, or such levels by patterns of module names in capitals,
   * with `**` for all others and false for none. Default: the broker's `logLevel`.
   */
  level?: string | Record<string, string | false> | null;
  /** For a logger on a library: makes the library's logger for one module. */
  createLogger?: ((level: string, bindings: LoggerBindings) => Loose) | null;
}

/** The factory, as its loggers see it. */
export interface LoggerOwner {
  readonly broker: Broker;
}

const SILENT = ["silent", "off", "none"];

/** The base of every logger. A subclass overrides `getLogHandler`. */
export class BaseLogger<Options extends object = Fields> {
  /** Every level, from worst to least. */
  static readonly LEVELS: LogLevel[] = [...LEVELS];

  opts: Options & LoggerOptions;
  Promise: PromiseConstructor = Promise;
  declare loggerFactory: LoggerOwner;
  declare broker: Broker;

  constructor(options?: (Given<Options> & LoggerOptions) | null, defaults?: Options) {
    const all = { level: "info", createLogger: null, ...defaults };
    this.opts = withDefaults<Fields>(options, all) as Options;
  }

  /** Called once, while the broker is constructed. */
  init(factory: LoggerOwner): void {
    this.loggerFactory = factory;
    this.broker = factory.broker;
    this.Promise = factory.broker.Promise;
  }

  /** Called when the broker has stopped. */
  stop(): Promise<unknown> | void {
    return Promise.resolve();
  }

  /** The level of a module, or null if it writes nothing. */
  getLogLevel(module?: string | null): LogLevel | null {
    const { level } = this.opts;
    if (typeof level !== "object" || level === null) return (level as LogLevel) || null;
    const name = module?.toUpperCase() ?? "";
    const key = Object.hasOwn(level, name)
      ? name
      : Object.keys(level).find((each) => each !== "**" && match(name, each.toUpperCase()));
    return (level[key ?? "**"] as LogLevel) || null;
  }

  /** What writes the lines of one module, or null for nothing. */
  getLogHandler(_bindings?: LoggerBindings | null): LogHandler | null {
    return null;
  }

  /** The handler that `create` makes for a module, given only the lines at the module's level. */
  protected filtered(
    bindings: LoggerBindings | null | undefined,
    create: (bindings: LoggerBindings, level: LogLevel) => LogHandler,
  ): LogHandler | null {
    const least = bindings && this.getLogLevel(bindings.mod)?.toLowerCase();
    if (!least || SILENT.includes(least)) return null;
    const wanted = new Set(LEVELS.slice(0, LEVELS.indexOf(least as LogLevel) + 1));
    if (wanted.size === 0) {
      const choices = [...LEVELS, "silent"].join(", ");
      throw new BrokerOptionsError(`'${least}' is no log level. Use one of ${choices}.`);
    }
    const write = create(bindings, least as LogLevel);
    return (level, args) => {
      if (wanted.has(level)) write(level, args);
    };
  }
}
