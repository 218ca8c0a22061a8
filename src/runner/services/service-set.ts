import {
  compileService,
  findServices,
  LocalService,
  type ServiceBroker,
  type ServiceSchema,
  type ServiceSource,
} from "../../index";
import type { ModuleLoader } from "../loader/module-loader";
import { loadFailure, RunnerError, shown } from "../runner-error";
import { toList, type Values } from "../values";
import { adoptMoleculerClasses } from "./adopt-classes";
import type { CallGate } from "./call-gate";

/** Milliseconds that a new version waits for its dependencies, while later changes wait for it. */
const DEPENDENCY_PATIENCE = 3000;

interface Entry {
  readonly file: string;
  readonly source: ServiceSource;
  readonly service: LocalService;
}

/** Whether a service has a lifecycle hook of its own. */
export function hasHook({ schema, instance }: LocalService, hook: "started" | "stopped"): boolean {
  if (schema.useClass === undefined) return toList(schema[hook]).length > 0;
  return typeof (instance as Values)[hook] === "function";
}

/** The services that came from files, and the swapping of one version of a file for the next. */
export class ServiceSet {
  /** By full name. */
  private readonly entries = new Map<string, Entry>();

  constructor(
    private readonly broker: ServiceBroker,
    private readonly loader: ModuleLoader,
    private readonly gate: CallGate,
  ) {}

  /** The services that a file exports. Throws, naming the file, if it is broken or has none. */
  async read(file: string): Promise<ServiceSource[]> {
    let sources: ServiceSource[];
    try {
      const exported = await this.loader.load(file);
      adoptMoleculerClasses(exported);
      sources = findServices(exported, this.broker);
    } catch (error) {
      throw loadFailure(file, error);
    }
    if (sources.length > 0) return sources;
    throw new RunnerError(
      `'${shown(file)}' exports no service. Export a @Service class or a schema, or leave the file out with '!${shown(file)}'.`,
    );
  }

  /**
   * Makes `sources` the services of `file`: it adds, swaps and removes. Running calls finish first.
   * If it throws, naming the file, the version that failed to be swapped serves on: as a new
   * instance or, with `keepsInstances`, as the one that still has the old providers.
   */
  async set(
    file: string,
    sources: readonly ServiceSource[],
    keepsInstances = false,
  ): Promise<void> {
    try {
      const entries = sources
        // Two files may export the very same service.
        .filter(
          (source) => !this.all().some((each) => each.source === source && each.file !== file),
        )
        .map((source) => ({ file, source, service: this.parse(source) }));
      const names = entries.map(({ service }) => service.fullName);
      for (const [index, name] of names.entries()) {
        const rival = names.indexOf(name) < index ? file : this.rivalOf(name, file);
        if (rival !== undefined)
          throw new RunnerError(`The service '${name}' is already defined in '${shown(rival)}'.`);
      }
      // First, since a renamed service may want the port that it had under its old name.
      for (const [name, entry] of this.entries)
        if (entry.file === file && !names.includes(name)) await this.remove(entry);
      for (const entry of entries) await this.put(entry, keepsInstances);
    } catch (error) {
      throw loadFailure(file, error);
    }
  }

  /** The services that are in use from a file. */
  of(file: string): LocalService[] {
    return this.all().flatMap((entry) => (entry.file === file ? [entry.service] : []));
  }

  /** Holds this node's calls to the services of a file until the returned function is called. */
  holdCalls(file: string): () => void {
    return this.gate.close(this.of(file).map(({ fullName }) => fullName));
  }

  private all(): Entry[] {
    return [...this.entries.values()];
  }

  private rivalOf(name: string, file: string): string | undefined {
    const owner = this.entries.get(name)?.file;
    return owner === file ? undefined : owner;
  }

  /** The service as far as its name, without building or adding it. */
  private parse(source: ServiceSource): LocalService {
    if (source instanceof LocalService) return source;
    const Factory = this.broker.options.ServiceFactory ?? LocalService;
    if (typeof source !== "function") return new Factory(this.broker, source as ServiceSchema);
    if (source.prototype instanceof LocalService)
      return new (source as typeof LocalService)(this.broker);
    return new Factory(this.broker, compileService(source));
  }

  private async remove({ service }: Entry): Promise<void> {
    this.entries.delete(service.fullName);
    if (this.broker.services.includes(service)) await this.broker.destroyService(service);
  }

  private isRunning({ fullName }: LocalService): boolean {
    const running = this.broker.registry.getServiceList({ onlyLocal: true });
    return running.some((each) => each.fullName === fullName);
  }

  private async put(next: Entry, keepsInstance: boolean): Promise<void> {
    const { broker } = this;
    const { service } = next;
    const previous = this.entries.get(service.fullName);
    if (previous === undefined || !this.isRunning(service)) {
      if (previous !== undefined) await this.remove(previous);
      // A file that exports a function may have added the service itself.
      if (!broker.services.includes(service)) broker.createService(service);
    } else {
      await broker.waitForServices(toList(service.schema.dependencies), DEPENDENCY_PATIENCE);
      // A `stopped` hook gives something back: a port, a lock, a shared pool. Its successor can take
      // that only afterwards, and must not have it closed under its feet.
      if (hasHook(previous.service, "stopped")) {
        const open = this.gate.close([service.fullName]);
        await this.restart(previous, service, keepsInstance).finally(open);
      } else await this.replace(service);
    }
    this.entries.set(service.fullName, next);
  }

  private async replace(successor: LocalService): Promise<void> {
    await this.broker.replaceService(successor);
    // Or the old code would go on answering from the cache.
    if (this.broker.cacher !== undefined) await this.broker.evict(`${successor.fullName}.*`);
  }

  private async restart(
    previous: Entry,
    successor: LocalService,
    keepsInstance: boolean,
  ): Promise<void> {
    await this.remove(previous);
    try {
      await this.replace(successor);
    } catch (error) {
      const { originalSchema, instance } = previous.service;
      const source = keepsInstance ? { ...originalSchema, useValue: instance } : previous.source;
      const service = await this.broker.replaceService(this.parse(source));
      this.entries.set(service.fullName, { ...previous, service });
      throw error;
    }
  }
}
