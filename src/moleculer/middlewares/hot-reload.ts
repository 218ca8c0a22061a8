import { existsSync } from "node:fs";
import { resolve, sep } from "node:path";
import type * as chokidar from "chokidar";
import type { AnyService, Broker } from "../common/forward";
import { unsupported } from "../common/part-table";
import type { Middleware } from "../common/schema";

/** Milliseconds in which further changes join a reload. */
const SETTLING_TIME = 100;

/** A file and those that it requires, outside `node_modules` but for the packages in `modules`. */
function sourcesOf(file: string, modules: string[], found = new Set<string>()): Set<string> {
  found.add(file);
  for (const { filename } of require.cache[file]?.children ?? []) {
    const isPackage = filename.includes(`${sep}node_modules${sep}`);
    const isWanted = modules.some((name) => filename.includes(`node_modules${sep}${name}${sep}`));
    const isOwn = filename.startsWith(resolve(__dirname, "../..") + sep);
    if (!found.has(filename) && !isOwn && (!isPackage || isWanted)) {
      sourcesOf(filename, modules, found);
    }
  }
  return found;
}

/** The files of the option `extraFiles` that concern a service. */
function extrasOf(
  extraFiles: Record<string, string | string[]>,
  { fullName }: AnyService,
): string[] {
  return Object.entries(extraFiles)
    .filter(([, names]) => names === "allServices" || [names].flat().includes(fullName))
    .map(([file]) => resolve(file));
}

/** Loads a service of `loadService` anew when its file, or one that it requires, changes. */
export function HotReload(broker: Broker): Middleware {
  const { hotReload } = broker.options;
  const { modules = [], extraFiles = {} } = typeof hotReload === "object" ? hotReload : {};
  if (Object.values(extraFiles).includes("broker")) {
    const instead = 'Use "allServices", or restart the process with a tool such as nodemon.';
    throw unsupported(`"broker" in 'hotReload.extraFiles'`, instead);
  }
  /** By service file. One that failed to load stays, so that its repair is noticed. */
  const sources = new Map<string, Set<string>>();
  const changed = new Set<string>();
  let watcher: chokidar.FSWatcher | undefined;
  let timer: NodeJS.Timeout | undefined;
  let reloading = Promise.resolve();

  function watch(service: AnyService): void {
    const file: unknown = service.__filename;
    if (typeof file !== "string" || watcher === undefined) return;
    sources.set(file, new Set([...sourcesOf(file, modules), ...extrasOf(extraFiles, service)]));
    watcher.add([...sources.get(file)!]);
  }

  async function reload(): Promise<void> {
    const isStale = (files: Set<string>): boolean => [...changed].some((file) => files.has(file));
    const files = [...sources].filter(([, all]) => isStale(all)).map(([file]) => file);
    const loaded = files.flatMap((file) => [...sources.get(file)!]);
    const stale = loaded.filter((file) => isStale(sourcesOf(file, modules)));
    changed.clear();
    for (const file of [...stale, ...files]) delete require.cache[file];
    for (const file of files) {
      const old = broker.services.filter((service) => service.__filename === file);
      await Promise.all(old.map((service) => broker.destroyService(service)));
      if (watcher === undefined) return;
      try {
        // One that was deleted and has come back may have been found as a new one.
        const isLoaded = broker.services.some((service) => service.__filename === file);
        if (existsSync(file) && !isLoaded) broker.loadService(file);
      } catch {
        // `loadService` has logged it.
      }
    }
  }

  return {
    name: "HotReload",
    started() {
      // Loaded on first use.
      watcher = (require("chokidar") as typeof chokidar).watch([], { ignoreInitial: true });
      watcher.on("error", (error) => broker.logger.warn("Cannot watch a file.", error));
      watcher.on("all", (_kind, file) => {
        changed.add(file);
        clearTimeout(timer);
        timer = setTimeout(() => void (reloading = reloading.then(reload)), SETTLING_TIME);
      });
      broker.services.forEach(watch);
    },
    serviceStarted: watch,
    async stopping() {
      const closing = watcher?.close();
      watcher = undefined;
      clearTimeout(timer);
      await Promise.all([closing, reloading]);
    },
  };
}
