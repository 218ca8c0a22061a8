import fs from "node:fs";
import { EOL } from "node:os";
import path from "node:path";
import { stripVTControlCharacters } from "node:util";
import { messageOf } from "../../core/errors";
import { every, sparingly } from "../telemetry/schedule";
import { type FormatOptions, FormattedLogger } from "./formatted";
import type { LoggerBindings, LoggerOptions, LoggerOwner, LogHandler } from "./logger";
import { joinArguments } from "./printing";

interface Options {
  /** May hold `{nodeID}` and `{namespace}`. Default `./logs`. */
  folder: string;
  /** May hold those and `{date}`. Default `moleculer-{date}.log`. */
  filename: string;
  /** Default: the system's line end. */
  eol: string;
  /** Milliseconds between writes; 0 to write each line at once. Default 1000. */
  interval: number;
}

/** Characters that may wait. At this many they are written, ahead of the interval. */
const MAX_WAITING = 256 * 1024;

/**
 * Appends lines to a file. Each batch is one blocking write, so lines keep their order, a slow disk
 * fills no memory, and a fatal line is on disk before the process ends.
 */
export class FileLogger extends FormattedLogger<Options> {
  queue: string[] = [];
  timer: NodeJS.Timeout | undefined;
  declare logFolder: string;
  private waiting = 0;
  private readonly warner = sparingly(console);

  constructor(options?: Partial<Options & FormatOptions> & LoggerOptions) {
    super(options, {
      folder: "./logs",
      filename: "moleculer-{date}.log",
      eol: EOL,
      interval: 1000,
    });
    this.opts.colors = false;
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    const { nodeID, namespace } = this.broker;
    this.logFolder = path.resolve(this.render(this.opts.folder, { nodeID, namespace }));
    fs.mkdirSync(this.logFolder, { recursive: true });
    this.timer = every(this.opts.interval, this.warner, () => this.flush());
  }

  override stop(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    return this.flush();
  }

  override getLogHandler(given?: LoggerBindings | null): LogHandler | null {
    return this.filtered(given, (bindings) => {
      const format = this.getFormatter(bindings);
      return (level, args) => {
        const line = stripVTControlCharacters(joinArguments(format(level, args)));
        this.queue.push(line);
        this.waiting += line.length + 1;
        if (!this.timer || level === "fatal" || this.waiting >= MAX_WAITING) void this.flush();
      };
    });
  }

  /** The path of today's file. The day is that of UTC. */
  getFilename(): string {
    const { nodeID, namespace } = this.broker;
    const date = new Date().toISOString().slice(0, 10);
    return path.join(this.logFolder, this.render(this.opts.filename, { date, nodeID, namespace }));
  }

  /** Writes the waiting lines now. */
  async flush(): Promise<void> {
    const lines = this.queue.splice(0);
    this.waiting = 0;
    if (lines.length === 0) return;
    try {
      fs.appendFileSync(this.getFilename(), lines.join(this.opts.eol) + this.opts.eol);
    } catch (error) {
      this.warner.warn(`Could not write ${lines.length} log lines: ${messageOf(error)}`);
    }
  }
}
