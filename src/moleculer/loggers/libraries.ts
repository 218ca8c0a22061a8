// Loggers that hand their lines to a library, which the application installs.
import type { Logger } from "../../core/logger";
import type { Fields, Loose } from "../common/loose";
import { loadPeer } from "../telemetry/load-peer";
import type { Given } from "../telemetry/options";
import {
  BaseLogger,
  type LoggerBindings,
  type LoggerOptions,
  type LoggerOwner,
  type LogHandler,
} from "./logger";

type Write = (...args: unknown[]) => void;

/** A logger on a library that has a logger for each module, with a method for each level. */
export abstract class LibraryLogger<O extends object> extends BaseLogger<O> {
  override getLogHandler(bindings?: LoggerBindings | null): LogHandler | null {
    // The library filters, so its own levels work, and so does a level changed later.
    const least = bindings && this.getLogLevel(bindings.mod);
    if (!least) return null;
    const target = (this.opts.createLogger?.(least, bindings) ??
      this.child(least, bindings)) as Logger;
    return (level, args: unknown[]) => target[level](...args);
  }

  protected abstract child(level: string, bindings: LoggerBindings): unknown;
}

interface PinoOptions {
  /** The two arguments of `pino()`. */
  pino: { options: Fields | null; destination: Loose };
}

/** Logs through the package `pino`. */
export class PinoLogger extends LibraryLogger<PinoOptions> {
  declare pino: { child(bindings: object, options: object): Loose } & Fields;

  constructor(options?: Given<PinoOptions> & LoggerOptions) {
    super(options, { pino: { options: null, destination: null } });
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    const create = loadPeer<(...args: unknown[]) => PinoLogger["pino"]>("pino", "The Pino logger");
    this.pino = create(this.opts.pino?.options ?? {}, this.opts.pino?.destination ?? undefined);
  }

  protected child(level: string, bindings: LoggerBindings): unknown {
    return this.pino.child(bindings, { level });
  }
}

/** What bunyan's and winston's loggers share. */
type Parent = { child(fields: object): Loose } & Fields;
type ParentFactory = { createLogger(options: object): Parent };

/** Logs through the package `bunyan`. The option `bunyan` goes to its `createLogger`. */
export class BunyanLogger extends LibraryLogger<{ bunyan: Fields }> {
  declare bunyan: Parent;

  constructor(options?: { bunyan?: Fields } & LoggerOptions) {
    super(options, { bunyan: { name: "moleculer" } });
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    const library = loadPeer<ParentFactory>("bunyan", "The Bunyan logger");
    this.bunyan = library.createLogger(this.opts.bunyan);
  }

  protected child(level: string, bindings: LoggerBindings): unknown {
    return this.bunyan.child({ level, ...bindings });
  }
}

/** Logs through the package `log4js`. The option `log4js` goes to its `configure`. */
export class Log4jsLogger extends LibraryLogger<{ log4js?: Fields }> {
  declare log4js: {
    configure(options: object): unknown;
    getLogger(category: string): Fields;
    shutdown(done: (error?: Error) => void): void;
  };

  override init(factory: LoggerOwner): void {
    super.init(factory);
    this.log4js = loadPeer("log4js", "The Log4js logger");
    if (this.opts.log4js) this.log4js.configure(this.opts.log4js);
  }

  override stop(): Promise<unknown> {
    return new Promise((resolve) => this.log4js.shutdown(resolve));
  }

  protected child(level: string, { mod }: LoggerBindings): unknown {
    return Object.assign(this.log4js.getLogger(mod.toUpperCase()), { level });
  }
}

/** Logs through the package `winston`. The option `winston` goes to its `createLogger`. */
export class WinstonLogger extends BaseLogger<{ winston: Fields }> {
  declare winston: Parent;

  constructor(options?: { winston?: Fields } & LoggerOptions) {
    super(options, { winston: { level: "silly" } });
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    const library = loadPeer<ParentFactory>("winston", "The Winston logger");
    this.winston = library.createLogger(this.opts.winston);
  }

  override getLogHandler(given?: LoggerBindings | null): LogHandler | null {
    return this.filtered(given, (bindings, least) => {
      const target = (this.opts.createLogger?.(least, bindings) ??
        this.winston.child({ level: least, ...bindings })) as Logger & { log: Write };
      return (level, args: unknown[]) => {
        if (level === "trace") target.log("silly", ...args);
        else target[level === "fatal" ? "error" : level](...args);
      };
    });
  }
}

type Debugger = Write & { extend(name: string): Write };

/** Logs through the package `debug`, under `moleculer:` and the module's name. */
export class DebugLogger extends BaseLogger<object> {
  declare debug: Debugger;

  override init(factory: LoggerOwner): void {
    super.init(factory);
    this.debug = loadPeer<(name: string) => Debugger>("debug", "The Debug logger")("moleculer");
  }

  override getLogHandler(given?: LoggerBindings | null): LogHandler | null {
    return this.filtered(given, (bindings, least) => {
      const write = (this.opts.createLogger?.(least, bindings) ??
        this.debug.extend(bindings.mod)) as Write;
      return (_level, args: unknown[]) => write(...args);
    });
  }
}
