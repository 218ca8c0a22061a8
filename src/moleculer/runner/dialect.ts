import type * as chokidar from "chokidar";
import defaultsDeep from "lodash/defaultsDeep";
import { isEsModule } from "../../runner/loader/project";
import type { Dialect } from "../../runner/runner";
import { loadFailure, shown } from "../../runner/runner-error";
import type { ServicePaths } from "../../runner/services/service-paths";
import { ServiceBroker } from "../broker/service-broker";
import { addExported } from "../broker/service-sources";
import type { Loose } from "../common/loose";
import { PrometheusReporter } from "../metrics/reporters/prometheus";

/** Loads the service files that appear in the given folders while the broker runs. */
function watchForNewFiles(broker: ServiceBroker, paths: ServicePaths): void {
  const folders = paths.folders.filter((folder) => folder !== process.cwd());
  const load = (file: string): void => {
    const isLoaded = broker.services.some(({ __filename }) => __filename === file);
    try {
      if (!isLoaded && paths.list().includes(file)) broker.loadService(file);
    } catch {
      // `loadService` has logged it, and the next change tries again.
    }
  };
  broker.localBus.once("$broker.started", () => {
    const ignored = /node_modules/;
    const { watch } = require("chokidar") as typeof chokidar;
    const watcher = watch(folders, { ignoreInitial: true, ignored }).on("add", (file) => {
      load(file);
      // An editor often makes a file before it fills it.
      watcher.on("change", function retry(changed) {
        if (broker.services.some(({ __filename }) => __filename === file))
          watcher.off("change", retry);
        else if (changed === file) load(file);
      });
    });
    watcher.on("error", (error) => broker.logger.warn("Cannot watch a folder.", error));
    broker.localBus.once("$broker.stopped", () => void watcher.close());
  });
}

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
    if (broker.options.hotReload) watchForNewFiles(broker, paths);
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
    try {
      require.resolve("moleculer-repl", { paths: [process.cwd(), __dirname] });
    } catch {
      return broker.engine;
    }
    return void broker.repl();
  },
};
