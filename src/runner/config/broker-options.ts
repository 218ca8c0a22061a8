import { type BrokerOptions, ServiceBroker } from "../../index";
import type { Flags } from "../flags";
import { explain, RunnerError, shown } from "../runner-error";
import type { Values } from "../values";
import { withEnvironment } from "./env-overrides";

/** The config, then the environment, then the flags. `worker` is this process's number, if any. */
export function brokerOptions(config: Values, flags: Flags, worker?: number): BrokerOptions {
  const options: BrokerOptions = withEnvironment(config, process.env);
  if (flags.silent) options.logger = false;
  if (flags.hot) options.hotReload = true;
  if (flags.probePort !== undefined) options.metrics ??= true;
  if (worker !== undefined)
    options.nodeID = `${options.nodeID || ServiceBroker.defaultOptions.nodeID}-${worker}`;
  return options;
}

/** A broker with these options. A wrong one is reported with where it may have come from. */
export function createBroker(
  options: BrokerOptions,
  file: string | undefined,
  Broker: new (options: BrokerOptions) => ServiceBroker = ServiceBroker,
): ServiceBroker {
  try {
    return new Broker(options);
  } catch (cause) {
    const source = file === undefined ? "the environment" : `'${shown(file)}' or the environment`;
    throw new RunnerError(`An option in ${source} is wrong: ${explain(cause)}`, { cause });
  }
}
