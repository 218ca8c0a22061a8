import { setTimeout as sleep } from "node:timers/promises";
import type { Logger, Provider, ServiceSource } from "../../index";
import type { ModuleLoader } from "../loader/module-loader";
import { explain, RunnerError, shown } from "../runner-error";
import { toList } from "../values";
import { FileWatcher } from "./file-watcher";
import type { Injections } from "./injections";
import type { ServicePaths } from "./service-paths";
import type { ServiceSet } from "./service-set";
import { planSwaps } from "./swap-order";

/** Milliseconds that one file may hold up later changes, as with a `started` hook that never ends. */
const PATIENCE = 30_000;

/** What hot reload works with. */
export interface HotReloadParts {
  paths: ServicePaths;
  services: ServiceSet;
  injections: Injections;
  loader: ModuleLoader;
  logger: Logger;
  configFile: string | undefined;
  providers: readonly Provider[];
}

/** Keeps the broker's services in step with their files. No mistake in a file ends it. */
export class HotReload {
  private readonly watcher: FileWatcher;
  /** The service files, each with whether its latest version is in use. */
  private readonly files = new Map<string, boolean>();
  private readonly pending = new Set<string>();
  private work: Promise<void> = Promise.resolve();
  private onReload: (() => void) | undefined;
  private isClosed = false;

  constructor(private readonly parts: HotReloadParts) {
    this.watcher = new FileWatcher(
      (changed) => {
        for (const file of changed) this.pending.add(file);
        this.enqueue();
      },
      (error) => this.report(error),
    );
  }

  /** Starts watching, and loads the files for the first time. */
  async open(): Promise<void> {
    // Code that is being edited also fails in timers and callbacks, where nobody catches it.
    process.on("uncaughtException", this.report);
    await this.watcher.watch(this.parts.paths.folders);
    this.enqueue();
    await this.work;
  }

  /** Prints `error`, and resolves once some service file has changed. */
  awaitFix(error: unknown): Promise<void> {
    this.report(error);
    this.parts.logger.warn("The node has not started. It tries again when a file changes.");
    return new Promise((resolve) => (this.onReload = resolve));
  }

  /** Takes no more changes. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.watcher.close();
  }

  /** Past the logger, so that a broken file shows with `--silent` too. */
  private readonly report = (error: unknown): void => console.error(`isomer: ${explain(error)}`);

  private enqueue(): void {
    this.work = this.work.then(() => this.update()).catch(this.report);
  }

  private async update(): Promise<void> {
    if (this.isClosed) return;
    const { paths, services, loader, logger, configFile } = this.parts;
    const changed = this.reloadable([...this.pending]);
    this.pending.clear();
    const listed = paths.list();
    const removed = [...this.files.keys()].filter((file) => !listed.includes(file));
    const outdated = this.outdatedBy(changed, removed.length > 0);
    if (configFile !== undefined && (outdated.delete(configFile) || changed.includes(configFile)))
      logger.warn(`'${shown(configFile)}' has changed. Restart to apply it.`);
    loader.forget(outdated);

    for (const file of removed) {
      this.files.delete(file);
      await services.set(file, []);
      logger.info(`Unloaded '${shown(file)}'.`);
    }
    const due = listed.filter((file) => outdated.has(file) || !this.files.has(file));
    const loaded = await this.swap(await this.read(due));
    await this.watcher.watch(paths.folders, loader.graph.files);
    if (changed.length === 0) return;
    for (const file of loaded) logger.info(`Loaded '${shown(file)}'.`);
    if (due.length + removed.length > 0) this.onReload?.();
  }

  /**
   * A class or symbol that is read again is no longer the token of the open provider. So with such
   * providers, what the config imports stays as it is.
   */
  private reloadable(changed: string[]): string[] {
    const { providers, loader, logger, configFile } = this.parts;
    if (providers.every(({ token }) => typeof token === "string")) return changed;
    const fixed = loader.graph.below(toList(configFile));
    for (const file of changed.filter((each) => fixed.has(each)))
      logger.warn(
        `'${shown(file)}' has changed, and the providers come from it. Restart to apply it.`,
      );
    return changed.filter((file) => !fixed.has(file));
  }

  /** The files that have to be read again. */
  private outdatedBy(changed: string[], freedNames: boolean): Set<string> {
    const { graph } = this.parts.loader;
    const outdated = graph.above(changed);
    // What a broken file lacked may be anywhere: a new file, or a name that another has given up.
    if (outdated.size > 0 || freedNames || changed.some((file) => !file.endsWith(".json"))) {
      const files = [...this.files.keys()];
      const inUse = files.filter((file) => this.files.get(file));
      const sound = graph.below([...inUse, ...toList(this.parts.configFile)]);
      for (const file of graph.below(files.filter((each) => !this.files.get(each))))
        if (!sound.has(file)) outdated.add(file);
    }
    return outdated;
  }

  /** Reads the files, and those whose providers they replace. A broken file has no sources. */
  private async read(due: string[]): Promise<Map<string, ServiceSource[] | undefined>> {
    const { services, loader } = this.parts;
    const read = new Map<string, ServiceSource[] | undefined>();
    for (let files = due; files.length > 0;) {
      for (const file of files) {
        this.files.set(file, false);
        read.set(file, undefined);
        await this.attempt(file, async () => void read.set(file, await services.read(file)));
      }
      const outdated = this.outdatedByTokens(read);
      loader.forget(outdated);
      files = [...this.files.keys()].filter((file) => outdated.has(file));
    }
    return read;
  }

  /** The files to read again because a token that they inject, and need not import, has a new provider. */
  private outdatedByTokens(read: ReadonlyMap<string, unknown>): Set<string> {
    const { services, injections, loader, configFile } = this.parts;
    const { graph } = loader;
    const replaced = injections.takeRegistered();
    const fixed = graph.below(toList(configFile));
    const stale = [...this.files.keys()].flatMap((file) => {
      if (read.has(file)) return [];
      const held = [...injections.of(services.of(file))];
      // A provider in between keeps the old one, until its own file is read again.
      if (held.some((token) => injections.reaches(token, replaced)))
        return [...graph.below([file])];
      return held.some((token) => replaced.has(token)) ? [file] : [];
    });
    return graph.above(stale.filter((file) => !fixed.has(file)));
  }

  /** Returns the files that took effect. */
  private async swap(read: ReadonlyMap<string, ServiceSource[] | undefined>): Promise<string[]> {
    const { services, injections, loader, logger } = this.parts;
    const swaps = planSwaps([...read.keys()], services, injections, loader.graph);
    const holds = new Map<string, () => void>();
    for (const { file, openers } of swaps) {
      const sources = read.get(file);
      const failed = openers.find((each) => this.files.get(each) === false);
      if (failed !== undefined) {
        logger.warn(`'${shown(file)}' waits for '${shown(failed)}', which shares its providers.`);
      } else if (sources !== undefined) {
        // A `stopped` hook may close a provider under the old versions that are still to be swapped.
        for (const each of swaps) {
          if (each.closers.includes(file) && !holds.has(each.file))
            holds.set(each.file, services.holdCalls(each.file));
        }
        await this.attempt(file, async () => {
          await services.set(file, sources, injections.hasReplacedIn(services.of(file)));
          this.files.set(file, true);
        });
      }
      holds.get(file)?.();
    }
    return [...read.keys()].filter((file) => this.files.get(file));
  }

  private async attempt(file: string, step: () => Promise<void>): Promise<void> {
    if (this.isClosed) return;
    const done = new AbortController();
    const overdue = sleep(PATIENCE, undefined, { signal: done.signal }).then(() => {
      throw new RunnerError(`'${shown(file)}' is still not ready after ${PATIENCE / 1000} s.`);
    });
    try {
      await Promise.race([step(), overdue]);
    } catch (error) {
      if (!this.isClosed) this.report(error);
    } finally {
      done.abort();
    }
  }
}
