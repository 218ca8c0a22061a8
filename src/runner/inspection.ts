import type { BrokerOptions, ServiceBroker, ServiceSource } from "../index";
import { brokerOptions, createBroker } from "./config/broker-options";
import { findConfigFile, readConfigFile } from "./config/config-file";
import { loadEnvFile } from "./config/env-file";
import type { Flags } from "./flags";
import { ModuleLoader } from "./loader/module-loader";
import { CallGate } from "./services/call-gate";
import { ServicePaths } from "./services/service-paths";
import { ServiceSet } from "./services/service-set";

/** A project as the runner would read it, for a command that looks at it and does not run it. */
export interface Inspection {
  /** Not started. */
  broker: ServiceBroker;
  /** What the service files export; none of it is built or added. */
  sources: ServiceSource[];
  warnings: string[];
}

/** Reads the config, the environment and the service files. `configure` has the last word on the options. */
export async function inspectProject(
  flags: Flags,
  servicePaths: string[],
  configure: (options: BrokerOptions) => BrokerOptions,
): Promise<Inspection> {
  const warnings = loadEnvFile(flags);
  const loader = new ModuleLoader();
  const file = findConfigFile(flags.config);
  const given = file ? await readConfigFile(file, loader, { flags, servicePaths }) : {};
  const broker = createBroker(configure(brokerOptions(given, flags)), file);
  const paths = new ServicePaths(servicePaths, process.env, flags.mask);
  paths.check(false);
  const services = new ServiceSet(broker, loader, new CallGate());
  const sources = new Set<ServiceSource>();
  for (const path of paths.list()) for (const each of await services.read(path)) sources.add(each);
  return {
    broker,
    sources: [...sources],
    warnings: [...warnings, ...paths.warnings, ...paths.findMistakes()],
  };
}
