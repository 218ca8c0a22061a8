import type * as chokidar from "chokidar";
import { shown } from "../../runner/runner-error";
import type { ServicePaths } from "../../runner/services/service-paths";
import type { ServiceBroker } from "../broker/service-broker";

/** Loads the service files that appear while the broker runs, and warns if the config changes. */
export function watchFolders(
  broker: ServiceBroker,
  paths: ServicePaths,
  configFile: string | undefined,
): void {
  const folders = paths.folders.filter((folder) => folder !== process.cwd());
  /** New files that have not loaded yet. An editor often makes a file before it fills it. */
  const pending = new Set<string>();
  const load = (file: string): void => {
    const isLoaded = broker.services.some(({ __filename }) => __filename === file);
    try {
      if (!isLoaded && paths.list().includes(file)) broker.loadService(file);
      pending.delete(file);
    } catch {
      // `loadService` has logged it, and the next change tries again.
      delete require.cache[file];
      pending.add(file);
    }
  };
  broker.localBus.once("$broker.started", () => {
    // Loaded on first use.
    const { watch } = require("chokidar") as typeof chokidar;
    const watched = configFile === undefined ? folders : [...folders, configFile];
    const watcher = watch(watched, { ignoreInitial: true, ignored: /node_modules/ });
    watcher.on("add", load).on("unlink", (file) => pending.delete(file));
    watcher.on("change", (file) => {
      if (file === configFile)
        broker.logger.warn(`'${shown(file)}' has changed. Restart to apply it.`);
      else if (pending.has(file)) load(file);
    });
    watcher.on("error", (error) => broker.logger.warn("Cannot watch a folder.", error));
    broker.localBus.once("$broker.stopped", () => void watcher.close());
  });
}
