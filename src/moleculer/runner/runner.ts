import type * as flags from "../../runner/flags";
import type * as node from "../../runner/runner";
import type { BrokerOptions } from "../broker/options";
import type { ServiceBroker } from "../broker/service-broker";
import { lacks, refuseOverrides } from "../common/absent";
import type { Loose } from "../common/loose";
import { unsupported } from "../common/part-table";
import type * as dialect from "./dialect";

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
  /** Always null: `isomer --moleculer --instances` runs workers. */
  readonly worker = null;
  servicePaths: string[] | null = null;
  private args: string[] = [];

  /** `args` are like `process.argv`. Resolves with the broker once it has started. */
  async start(args: string[] = process.argv): Promise<ServiceBroker> {
    refuseOverrides(this);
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
    Object.assign(this, { broker, config: broker.options, flags: given, servicePaths: paths });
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

lacks(
  Runner,
  "runner",
  {
    methods: "loadConfigFile mergeOptions overwriteFromEnv normalizeEnvValue",
    instead: "Export a function from the config file.",
  },
  {
    methods: "processFlags loadEnvFile startBroker startWorkers",
    values: "folders watchFolders",
    instead: "Give 'start' the command line, or run 'isomer --moleculer'.",
  },
  {
    methods: "loadServices loadNpmModule isDirectory isServiceFile",
    instead: "Call 'broker.loadServices' in the option 'created'.",
  },
);
