import type * as flags from "../../runner/flags";
import type * as node from "../../runner/runner";
import type { BrokerOptions } from "../broker/options";
import type { ServiceBroker } from "../broker/service-broker";
import type { Loose } from "../common/loose";
import { unsupported } from "../common/part-table";
import type * as dialect from "./dialect";

/** The steps of Moleculer's runner, which this one does not take one by one. */
const STEPS = [
  ...["processFlags", "loadEnvFile", "loadConfigFile", "mergeOptions", "overwriteFromEnv"],
  ...["normalizeEnvValue", "loadServices", "loadNpmModule", "startWorkers", "startBroker"],
];

/** The flags of a runner's command line. */
export interface RunnerFlags {
  config?: string;
  envfile?: string;
  mask?: string;
  env?: boolean;
  hot?: boolean;
  repl?: boolean;
  silent?: boolean;
  instances?: number;
}

/** Starts a broker from a command line, within your own program. */
export class Runner {
  broker: ServiceBroker | null = null;
  config: BrokerOptions | null = null;
  flags: RunnerFlags | null = null;
  private args: string[] = [];

  /** `args` are like `process.argv`. Resolves with the broker once it has started. */
  async start(args: string[] = process.argv): Promise<ServiceBroker> {
    const step = STEPS.find((name) => name in this);
    if (step)
      throw unsupported(`Overriding Runner.${step}()`, "Export a function from the config file.");
    // Loaded on first use.
    const { parseFlags } = require("../../runner/flags") as typeof flags;
    const { Runner: Node } = require("../../runner/runner") as typeof node;
    const { MOLECULER } = require("./dialect") as typeof dialect;
    const { flags: given, paths } = parseFlags((this.args = args).slice(2));
    if (given.instances !== undefined || given.probePort !== undefined) {
      throw unsupported("Giving Runner --instances or --probe-port", "Run 'isomer --moleculer'.");
    }
    const runner = new Node(given, paths, undefined, { usage: "", dialect: MOLECULER });
    const broker: ServiceBroker = (await runner.build(() => {})) as Loose;
    Object.assign(this, { broker, config: broker.options, flags: given });
    broker.runner = this;
    await broker.start();
    if (given.repl) broker.repl();
    return broker;
  }

  /** Stops the broker and starts a new one from the same command line. */
  async restartBroker(): Promise<ServiceBroker> {
    await this.broker?.stop();
    return this.start(this.args);
  }
}
