import defaultsDeep from "lodash/defaultsDeep";
import { isEsModule } from "../../runner/loader/project";
import type { Dialect } from "../../runner/runner";
import { loadFailure, shown } from "../../runner/runner-error";
import { findRepl } from "../broker/repl";
import { ServiceBroker } from "../broker/service-broker";
import { addExported } from "../broker/service-sources";
import type { Loose } from "../common/loose";
import { PrometheusReporter } from "../metrics/reporters/prometheus";
import { watchFolders } from "./watch-folders";

/** How Isomer's runner builds and fills a broker of the mode. */
export const MOLECULER: Dialect = {
  complete: (config) => defaultsDeep({ ...config }, ServiceBroker.defaultOptions),

  Broker: ServiceBroker as Loose,

  async addServices(runner, paths, loader) {
    const broker: ServiceBroker = Object.assign(runner.broker as Loose, { runner });
    for (const file of paths.list()) {
      try {
        addExported(broker, await loader.load(file), file);
      } catch (error) {
        throw loadFailure(file, error);
      }
      if (!broker.options.hotReload || !isEsModule(file)) continue;
      broker.logger.warn(`'${shown(file)}' is an ES module, which Moleculer mode cannot reload.`);
    }
    if (broker.options.hotReload) watchFolders(broker, paths, runner.configFile);
  },

  metrics(given) {
    const { metrics }: ServiceBroker = given as Loose;
    if (!metrics.isEnabled()) return undefined;
    // Only for its format: without `init` it opens no port.
    const format = Object.assign(new PrometheusReporter(), {
      registry: metrics,
      defaultLabels: {},
    });
    return format.generatePrometheusResponse();
  },

  repl(given) {
    const broker: ServiceBroker = given as Loose;
    return findRepl() === undefined ? broker.engine : void broker.repl();
  },

  engineOf: (given) => (given as Loose as ServiceBroker).engine,
};
