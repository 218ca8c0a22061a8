import type { LogLevel } from "../../core/logger";
import { LEVELS } from "../../logging/levels";
import type { Fields, Loose } from "../common/loose";
import type { Given } from "../telemetry/options";
import { type Paint, painter, terminalHasColors } from "../telemetry/paint";
import { toPlainData } from "../telemetry/plain-data";
import { BaseLogger, type LoggerBindings, type LoggerOptions, type LoggerOwner } from "./logger";
import {
  confine,
  joinArguments,
  type ObjectPrinter,
  objectPrinter,
  printObjects,
} from "./printing";

/** Options of a logger that formats its own lines. */
export interface FormatOptions {
  /** Default true, where the terminal has colours. */
  colors: boolean;
  /** Whether each module has a colour, or the colours to share out. Default false. */
  moduleColors: boolean | string[];
  /**
   * `"full"`, which is the default, `"short"`, `"simple"`, `"json"`, `"jsonext"`, a template of
   * `{timestamp}`, `{time}`, `{level}`, `{nodeID}`, `{mod}` and `{msg}`, or a function.
   */
  formatter:
    | string
    | ((
        level: LogLevel,
        args: Loose[],
        bindings: LoggerBindings,
        tools: { printArgs(args: Loose[]): Loose[] },
      ) => Loose[]);
  objectPrinter: ObjectPrinter | null;
  /** Whether messages are lined up. Default false. */
  autoPadding: boolean;
}

/** Turns a log call into the arguments of `console.log`. */
type Format = (level: LogLevel, args: Loose[]) => Loose[];

const LEVEL_STYLES: Record<LogLevel, string> = {
  fatal: "red.inverse",
  error: "red",
  warn: "yellow",
  info: "green",
  debug: "magenta",
  trace: "gray",
};

const MODULE_STYLES = ["yellow", "cyan", "green", "magenta", "blue"].flatMap((color) => [
  color,
  `bold.${color}`,
]);

/** The base of loggers that write text. A subclass gets its lines from `getFormatter`. */
export class FormattedLogger<O extends object = Fields> extends BaseLogger<O & FormatOptions> {
  declare objectPrinter: ObjectPrinter;
  /** Each level's name, padded and coloured. */
  declare levelColorStr: Record<LogLevel, string>;
  /** The longest prefix so far, which `autoPadding` pads the others to. */
  maxPrefixLength = 0;
  declare private colored: boolean;
  declare private paint: Paint;

  constructor(options?: (Given<O & FormatOptions> & LoggerOptions) | null, defaults?: O) {
    super(options, {
      colors: true,
      moduleColors: false,
      formatter: "full",
      objectPrinter: null,
      autoPadding: false,
      ...defaults,
    } as O & FormatOptions);
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    const opts: FormatOptions = this.opts;
    const isJSON = opts.formatter === "json" || opts.formatter === "jsonext";
    this.colored = opts.colors && !isJSON && terminalHasColors();
    this.paint = painter(this.colored);
    this.objectPrinter = opts.objectPrinter ?? objectPrinter(this.colored);
    this.levelColorStr = Object.fromEntries(
      LEVELS.map((level) => [
        level,
        this.paint(LEVEL_STYLES[level], level.toUpperCase().padEnd(5)),
      ]),
    ) as Record<LogLevel, string>;
    if (opts.moduleColors === true) opts.moduleColors = MODULE_STYLES;
  }

  /** A module's colour, which depends only on its name. */
  getNextColor(module: string): string {
    const { colors, moduleColors } = this.opts;
    if (!colors || !Array.isArray(moduleColors)) return "grey";
    const hash = [...module].reduce((sum, char) => (sum * 31 + char.charCodeAt(0)) | 0, 0);
    return moduleColors[Math.abs(hash) % moduleColors.length] ?? "grey";
  }

  /** The spaces that bring a prefix of `length` up to the longest. */
  padLeft(length: number): string {
    return this.opts.autoPadding ? " ".repeat(Math.max(this.maxPrefixLength - length, 0)) : "";
  }

  /** Fills in each `{name}` of a template. One without a value becomes empty. */
  render(template: string, values: Fields): string {
    return template.replace(/{\s?(\w+)\s?}/g, (_, name: string) => String(values[name] ?? ""));
  }

  /** What formats the lines of one module. */
  getFormatter(bindings: LoggerBindings): Format {
    const { formatter }: FormatOptions = this.opts;
    const printArgs = (args: unknown[]): unknown[] => printObjects(args, this.objectPrinter);
    if (typeof formatter === "function") {
      return (level, args) => formatter.call(this, level, args, bindings, { printArgs });
    }
    const message = (args: unknown[]): string => joinArguments(printArgs(args));
    if (formatter === "json") {
      return (level, args) => [
        JSON.stringify({ ts: Date.now(), level, msg: message(args), ...bindings }),
      ];
    }
    if (formatter === "jsonext") {
      return (level, args: unknown[]) => {
        const hasFields = typeof args[0] === "object";
        const line = { time: new Date().toISOString(), level, message: "", ...bindings };
        if (hasFields) Object.assign(line, toPlainData({ ...(args[0] as object) }));
        return [JSON.stringify({ ...line, message: message(args.slice(Number(hasFields))) })];
      };
    }
    return this.textFormat(formatter, bindings, (args) =>
      printArgs(args).map((arg) => (typeof arg === "string" ? confine(arg, this.colored) : arg)),
    );
  }

  private textFormat(
    formatter: string,
    { nodeID, mod = "" }: LoggerBindings,
    print: (args: unknown[]) => unknown[],
  ): Format {
    const grey = (text: string): string => this.paint("grey", text);
    const levels = this.levelColorStr;
    const module = this.paint(this.getNextColor(mod.toUpperCase()), mod.toUpperCase());
    if (formatter === "simple") return (level, args) => [levels[level], "-", ...print(args)];
    if (formatter === "short" || formatter === "full" || formatter === "default") {
      const node = formatter === "short" ? "" : `${nodeID}/`;
      const origin = (node && grey(node)) + module;
      const length = node.length + mod.length;
      this.maxPrefixLength = Math.max(this.maxPrefixLength, length);
      return (level, args) => [
        grey(`[${new Date().toISOString().slice(node ? 0 : 11)}]`),
        levels[level],
        origin + this.padLeft(length) + grey(":"),
        ...print(args),
      ];
    }
    return (level, args) => {
      const now = new Date().toISOString();
      const values = { timestamp: grey(now), time: grey(now.slice(11)), nodeID: grey(nodeID) };
      const msg = joinArguments(print(args));
      return [this.render(formatter, { ...values, level: levels[level], mod: module, msg })];
    };
  }
}

/** Writes to the console: warnings and worse to standard error, and the rest to standard output. */
export class ConsoleLogger extends FormattedLogger<object> {
  override getLogHandler(given?: LoggerBindings | null): ReturnType<BaseLogger["getLogHandler"]> {
    return this.filtered(given, (bindings) => {
      const format = this.getFormatter(bindings);
      return (level, args) => {
        const parts: unknown[] = format(level, args);
        if (level === "fatal" || level === "error") console.error(...parts);
        else if (level === "warn") console.warn(...parts);
        else console.log(...parts);
      };
    });
  }
}
