import type { BrokerOptions, ServiceBroker } from "../index";
import { brokerOptions, createBroker } from "./config/broker-options";
import { findConfigFile, readConfigFile } from "./config/config-file";
import { loadEnvFile } from "./config/env-file";
import type { Flags } from "./flags";
import { ModuleLoader } from "./loader/module-loader";
import { RunnerError } from "./runner-error";
import { CallGate } from "./services/call-gate";
import { HotReload } from "./services/hot-reload";
import { Injections } from "./services/injections";
import { ServicePaths } from "./services/service-paths";
import { ServiceSet } from "./services/service-set";
import { toList, type Values } from "./values";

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

/** Another kind of broker, with its own way of taking services. */
export interface Dialect {
  /** The config with that broker's defaults, by which the environment is read. */
  complete(config: Values): Values;
  Broker: new (options: BrokerOptions) => ServiceBroker;
  addServices(runner: Runner, paths: ServicePaths, loader: ModuleLoader): Promise<void>;
  /** Prometheus text; undefined if metrics are off. */
  metrics(broker: ServiceBroker): string | undefined;
  /** Opens a REPL of its own, or returns the broker that the runner's is to use. */
  repl(broker: ServiceBroker): ServiceBroker | undefined;
  /** The Isomer broker through which the console reaches its cluster. */
  engineOf(broker: ServiceBroker): ServiceBroker;
}

/** A command that is configured and run like `isomer` itself. */
export interface Command {
  /** The top of `--help`; the list of flags follows it. */
  usage: string;
  /** The list of flags, for a command to which only some apply. Default: all of the runner's. */
  flagsHelp?: string;
  dialect?: Dialect;
  /** Amends the options, after the config, the environment and the flags have had their say. */
  configure?(options: BrokerOptions): BrokerOptions;
  /** Runs once the broker is built. Throw a `RunnerError` to end with one line and code 1. */
  extend?(broker: ServiceBroker, runner: Runner): Extension | Promise<Extension>;
}

/** One node, from its config to its end. It is `this` in a config file's function. */
export class Runner {
  /** The broker's options, once the config file has been read. */
  config: BrokerOptions | undefined;
  /** The path of the config file, if there is one. */
  configFile: string | undefined;
  broker: ServiceBroker | undefined;
  /** True from the moment that the node is asked to stop. */
  draining = false;

  private extension: Extension | undefined;
  private hotReload: HotReload | undefined;

  constructor(
    readonly flags: Flags,
    readonly servicePaths: string[],
    /** This process's number under `--instances`, from 1. */
    readonly worker: { readonly id: number } | undefined,
    private readonly command: Command,
  ) {}

  /** Reads the config, builds the broker and adds the services. `onStopped` hears of any stop. */
  async build(onStopped: () => void): Promise<ServiceBroker> {
    const { flags } = this;
    const warnings = loadEnvFile(flags);
    const loader = new ModuleLoader();
    const configFile = (this.configFile = findConfigFile(flags.config));
    const given = configFile === undefined ? {} : await readConfigFile(configFile, loader, this);
    const { dialect } = this.command;
    const options = brokerOptions(dialect?.complete(given) ?? given, flags, this.worker?.id);
    this.config = this.command.configure?.(options) ?? options;
    const middlewares = [...toList(this.config.middlewares), { stopped: onStopped }];
    const gate = new CallGate();
    if (this.config.hotReload && !dialect) middlewares.push(gate.middleware);
    const broker = (this.broker = createBroker(
      { ...this.config, middlewares },
      configFile,
      dialect?.Broker,
    ));
    const logger = broker.getLogger("runner");

    const paths = new ServicePaths(this.servicePaths, process.env, flags.mask);
    paths.check(broker.options.hotReload);
    const mistakes = paths.findMistakes();
    if (broker.options.strict && mistakes.length > 0) throw new RunnerError(mistakes[0]);
    for (const warning of [...warnings, ...paths.warnings, ...mistakes]) logger.warn(warning);
    this.extension = await this.command.extend?.(broker, this);

    const services = new ServiceSet(broker, loader, gate);
    if (dialect) await dialect.addServices(this, paths, loader);
    else if (broker.options.hotReload) {
      if (broker.options.providers.length > 0) await broker.openProviders();
      const injections = new Injections(broker.container);
      this.hotReload = new HotReload({
        paths,
        services,
        injections,
        loader,
        logger,
        configFile,
        providers: broker.options.providers,
      });
      await this.hotReload.open();
    } else {
      // All are read before any is built, since one file may register what another injects.
      const read = [];
      for (const file of paths.list()) read.push({ file, sources: await services.read(file) });
      if (broker.options.providers.length > 0) await broker.openProviders();
      for (const { file, sources } of read) await services.set(file, sources);
    }
    return broker;
  }

  /** Starts what `build` made, unless it is stopped first. Under hot reload, it tries until it works. */
  async start(): Promise<void> {
    const broker = this.broker!;
    if (!this.draining) await this.extension?.start?.();
    while (!this.draining) {
      try {
        await broker.start();
        break;
      } catch (error) {
        if (this.draining || (error as { type?: unknown } | null)?.type === "BROKER_STOPPED")
          return;
        if (this.hotReload === undefined) throw error;
        await this.hotReload.awaitFix(error);
      }
    }
    if (!this.draining && broker.started) await this.extension?.started?.();
  }

  /** Drains and stops everything, however far it got. Every step has its turn before it rejects. */
  async stop(): Promise<void> {
    this.draining = true;
    const steps = [
      (): unknown => this.hotReload?.close(),
      (): unknown => this.extension?.drain?.(),
      (): unknown => this.broker?.stop(),
      (): unknown => this.extension?.close?.(),
    ];
    const errors: unknown[] = [];
    for (const step of steps) {
      try {
        await step();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }
}
