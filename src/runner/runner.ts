import { type BrokerOptions, ServiceBroker } from "../index";
import { findConfigFile, readConfigFile } from "./config/config-file";
import { loadEnvFile } from "./config/env-file";
import { withEnvironment } from "./config/env-overrides";
import type { Flags } from "./flags";
import { ModuleLoader } from "./loader/module-loader";

/** Something that lives beside the broker, such as a server in front of it. Each step is awaited. */
export interface Extension {
  /** Runs before `broker.start()`. A failure ends the command with code 1. */
  start?(): unknown;
  /** Runs once the broker has started. */
  started?(): unknown;
  /** Runs before `broker.stop()`, also after a failed start: take no more work, finish the rest. */
  drain?(): unknown;
  /** Runs after `broker.stop()`. */
  close?(): unknown;
}

/** Makes the extension, once the broker is built and the env file is read. */
export type Extend = (broker: ServiceBroker, runner: Runner) => Extension | Promise<Extension>;

/** One node, from its config to its end. It is `this` in a config file's function. */
export class Runner {
  config: BrokerOptions | undefined;
  broker: ServiceBroker | undefined;
  /** True from the moment that the node is asked to stop. */
  draining = false;
  private extension: Extension | undefined;

  constructor(
    readonly flags: Flags,
    readonly servicePaths: string[],
    private readonly extend?: Extend,
  ) {}

  async start(): Promise<void> {
    const warnings = loadEnvFile(this.flags);
    const file = findConfigFile(this.flags.config);
    const given = file === undefined ? {} : await readConfigFile(file, new ModuleLoader(), this);
    this.config = withEnvironment(given, process.env);
    if (this.flags.silent) this.config.logger = false;
    const broker = (this.broker = new ServiceBroker(this.config));
    for (const warning of warnings) broker.logger.warn(warning);
    this.extension = await this.extend?.(broker, this);
    await this.extension?.start?.();
    await broker.start();
    await this.extension?.started?.();
  }

  async stop(): Promise<void> {
    this.draining = true;
    await this.extension?.drain?.();
    await this.broker?.stop();
    await this.extension?.close?.();
  }
}
