import os from "node:os";
import type { LogLevel } from "../../core/logger";
import { BrokerOptionsError } from "../common/errors";
import { checkURL } from "../telemetry/options";
import { every } from "../telemetry/schedule";
import { Uploader } from "../telemetry/uploader";
import {
  BaseLogger,
  type LoggerBindings,
  type LoggerOptions,
  type LoggerOwner,
  type LogHandler,
} from "./logger";
import { joinArguments, type ObjectPrinter, objectPrinter, printObjects } from "./printing";

interface Options {
  /** Default `https://http-intake.logs.datadoghq.com/api/v2/logs/`. */
  url: string;
  /** Default: the environment variable `DATADOG_API_KEY`. */
  apiKey: string | undefined;
  /** Default `moleculer`. */
  ddSource: string;
  /** The tag `env`. Default: empty. */
  env: string | undefined;
  /** Default: this machine's name. */
  hostname: string;
  objectPrinter: ObjectPrinter | null;
  /** Milliseconds between uploads; 0 to upload each line at once. Default 10,000. */
  interval: number;
}

interface Entry {
  ts: number;
  level: LogLevel;
  msg: string;
  bindings: LoggerBindings;
}

// Datadog takes 1000 entries and 5 MB in a request. At either limit below, the batch goes at once.
const MAX_ENTRIES = 1000;
const MAX_CHARACTERS = 1_000_000;

/** Uploads lines to Datadog's HTTP API. */
export class DatadogLogger extends BaseLogger<Options> {
  queue: Entry[] = [];
  timer: NodeJS.Timeout | undefined;
  declare objectPrinter: ObjectPrinter;
  private waiting = 0;
  // Its own trouble goes to the console: a line about it would be one more to upload.
  private readonly uploader = new Uploader("logs to Datadog", console);

  constructor(options?: Partial<Options> & LoggerOptions) {
    super(options, {
      url: "https://http-intake.logs.datadoghq.com/api/v2/logs/",
      apiKey: process.env.DATADOG_API_KEY,
      ddSource: "moleculer",
      env: undefined,
      hostname: os.hostname(),
      objectPrinter: null,
      interval: 10_000,
    });
    if (!this.opts.apiKey) {
      throw new BrokerOptionsError("The Datadog logger needs 'apiKey', or DATADOG_API_KEY.");
    }
    checkURL("The Datadog logger's url", this.opts.url);
  }

  override init(factory: LoggerOwner): void {
    super.init(factory);
    this.objectPrinter = this.opts.objectPrinter ?? objectPrinter(false);
    this.timer = every(this.opts.interval, console, () => this.flush());
  }

  override async stop(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    await Promise.all([this.flush(), this.uploader.close()]);
  }

  override getLogHandler(given?: LoggerBindings | null): LogHandler | null {
    return this.filtered(given, (bindings) => (level, args) => {
      const msg = joinArguments(printObjects(args, this.objectPrinter));
      this.queue.push({ ts: Date.now(), level, msg, bindings });
      this.waiting += msg.length;
      const isFull = this.queue.length >= MAX_ENTRIES || this.waiting >= MAX_CHARACTERS;
      if (isFull || this.timer === undefined) void this.flush();
    });
  }

  /** The `ddtags` of one entry. */
  getTags({ bindings: { nodeID, ns, svc } }: Entry): string {
    const tags = `env:${this.opts.env ?? ""},nodeID:${nodeID},namespace:${ns}`;
    return svc ? `${tags},service:${svc}` : tags;
  }

  /** Uploads the waiting lines now. */
  async flush(): Promise<void> {
    const { url, apiKey, ddSource, hostname } = this.opts;
    const entries = this.queue.splice(0).map((entry) => ({
      timestamp: entry.ts,
      level: entry.level,
      message: entry.msg,
      nodeID: entry.bindings.nodeID,
      namespace: entry.bindings.ns,
      service: entry.bindings.svc,
      version: entry.bindings.ver,
      ddsource: ddSource,
      ddtags: this.getTags(entry),
      hostname,
    }));
    this.waiting = 0;
    if (entries.length === 0) return;
    await this.uploader.post(url, { "DD-API-KEY": apiKey! }, JSON.stringify(entries));
  }
}
