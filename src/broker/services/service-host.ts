import type { Cluster } from "../../cluster/cluster";
import type { Broker } from "../../core/broker";
import { MoleculerError, ServiceNotFoundError, ServiceSchemaError } from "../../core/errors";
import { Lifetime } from "../../core/lifetime";
import type { ServiceReference, ServiceSchema } from "../../core/schema";
import type { Registry } from "../../registry/registry";
import { namesOf, type RegistryWaits } from "../../registry/registry-waits";
import { atMost } from "../../core/at-most";
import type { LocalEvents } from "../events/local-events";
import type { HostedService } from "./hosted-service";
import { LocalService } from "../local-service";
import type { ServiceFactory, ServiceSource } from "./service-factory";

/** Milliseconds to wait until every peer has read that a service is withdrawn. */
export const WITHDRAWAL_TIMEOUT = 1000;

/** A start that is under way. Aborting `lifetime` calls it off. */
interface Start {
  readonly lifetime: Lifetime;
  readonly done: Promise<void>;
}

/** The services of one broker: it adds, starts, swaps, stops and removes them. */
export class ServiceHost {
  private readonly services = new Map<string, HostedService>();
  /** In the order in which they started. */
  private readonly running = new Set<HostedService>();
  /** Oldest first. */
  private readonly starting = new Map<HostedService, Start>();
  /** The ends of services that were taken out while the broker runs, with their full names. */
  private readonly leaving = new Map<Promise<void>, string>();
  /** Services that are built once the providers are open; undefined if nothing has to wait. */
  private unbuilt: Map<string, LocalService> | undefined;
  private startsAtOnce = false;
  /** Fails the broker's start, while that waits for the services. */
  private failBoot: ((error: unknown) => void) | undefined;

  constructor(
    private readonly broker: Pick<Broker, "state" | "options" | "logger" | "middlewares">,
    private readonly factory: ServiceFactory,
    private readonly registry: Registry,
    private readonly waits: RegistryWaits,
    private readonly cluster: Cluster | undefined,
    private readonly events: LocalEvents,
  ) {
    if (broker.options.providers.length > 0) this.unbuilt = new Map();
  }

  /** Every service, built or not. */
  list(): LocalService[] {
    return [...this.all().map(({ service }) => service), ...(this.unbuilt?.values() ?? [])];
  }

  /** One of `list()`. */
  get(reference: ServiceReference | LocalService): LocalService | undefined {
    if (reference instanceof LocalService) return this.list().find((each) => each === reference);
    return this.find(reference)?.service ?? this.unbuilt?.get(namesOf(reference)[0]?.[0] ?? "");
  }

  /** Builds the services that waited for the providers. Throws for a mistake in one. */
  buildAll(): void {
    for (const [name, service] of this.unbuilt ?? []) {
      this.services.set(name, this.factory.build(service));
      this.unbuilt!.delete(name);
    }
    this.unbuilt = undefined;
  }

  all(): HostedService[] {
    return [...this.services.values()];
  }

  find(reference: ServiceReference | LocalService): HostedService | undefined {
    if (reference instanceof LocalService)
      return this.all().find(({ service }) => service === reference);
    return this.services.get(namesOf(reference)[0]?.[0] ?? "");
  }

  /** Adds a service. On a running broker it starts in the background, and is removed if that fails. */
  create(source: ServiceSource, changes?: Partial<ServiceSchema>): LocalService {
    // A service file's function may have added its service already.
    if (source instanceof LocalService && this.get(source) !== undefined) return source;
    const service = this.factory.parse(source, changes);
    const { fullName, schema } = service;
    if (this.services.has(fullName) || this.unbuilt?.has(fullName)) {
      throw new ServiceSchemaError(
        `Cannot add ${schema.useClass?.name ?? "the service"}: this broker has a service '${fullName}' already. Give it another name or version, or use replaceService().`,
      );
    }
    if (this.unbuilt?.set(fullName, service)) return service;
    const hosted = this.factory.build(service);
    this.services.set(fullName, hosted);
    if (this.startsAtOnce) this.startOrRemove(hosted);
    return service;
  }

  /** Starts a service, swaps it in one step for its namesake if there is one, and retires that. */
  async replace(source: ServiceSource): Promise<LocalService> {
    const service = this.factory.parse(source);
    if (this.unbuilt?.set(service.fullName, service)) return service;
    this.factory.release(service);
    const hosted = this.factory.build(service);
    if (this.startsAtOnce) {
      await this.start(hosted);
      await this.cluster?.announced();
      for (const [done, name] of [...this.leaving]) if (name === service.fullName) await done;
    } else this.services.set(service.fullName, hosted);
    return service;
  }

  /** Withdraws a service, lets its running work finish, stops it and removes it. */
  async destroy(reference: ServiceReference | LocalService): Promise<void> {
    if (this.unbuilt?.delete(this.get(reference)?.fullName ?? "")) return;
    const hosted = this.find(reference);
    if (hosted === undefined) {
      const name =
        reference instanceof LocalService ? reference.fullName : namesOf(reference).join();
      const error = new ServiceNotFoundError({ service: name });
      throw Object.assign(error, { message: `This broker has no service '${name}' to destroy.` });
    }
    this.services.delete(hosted.service.fullName);
    this.factory.release(hosted.service);
    this.callOff(hosted.service.fullName, "removed");
    await this.retire(hosted);
  }

  /** Has the store keep every durable group's events, before a `started` hook can emit one. */
  async prepareAll(lifetime: Lifetime): Promise<void> {
    for (const { work } of this.all()) if (work) await work.prepare(lifetime);
  }

  /** Starts every service, those added meanwhile too. Rejects as soon as one fails. */
  startAll(): Promise<void> {
    this.startsAtOnce = true;
    return new Promise((resolve, reject) => {
      let failed = false;
      const fail = (this.failBoot = (error): void => {
        failed = true;
        reject(error);
      });
      for (const hosted of this.all()) this.startOrRemove(hosted);
      void this.startsSettled().then(() => {
        if (!failed && this.failBoot === fail) this.failBoot = undefined;
        resolve();
      });
    });
  }

  /** Starts no more services. Resolves once those that were starting have given up or stopped again. */
  async halt(reason: Error): Promise<void> {
    this.startsAtOnce = false;
    this.failBoot = undefined;
    const starts = [...this.starting.values()];
    for (const { lifetime } of starts) lifetime.abort(reason);
    await Promise.allSettled(starts.map(({ done }) => done));
  }

  /** Stops the services, newest first. Running work gets until `deadline` (`performance.now()` clock). */
  async stopAll(deadline: number): Promise<void> {
    await Promise.all(this.leaving.keys());
    for (const hosted of [...this.running].reverse()) {
      if (this.running.delete(hosted)) await this.stop(hosted, deadline);
    }
  }

  /** Resolves once no start that is still wanted is under way. */
  private async startsSettled(): Promise<void> {
    for (;;) {
      const wanted = [...this.starting.values()].filter(({ lifetime }) => !lifetime.reason);
      if (wanted.length === 0) return;
      await Promise.allSettled(wanted.map(({ done }) => done));
    }
  }

  /** A failure fails the broker's start, or after that removes the service. */
  private startOrRemove(hosted: HostedService): void {
    const { service } = hosted;
    void this.start(hosted, (error, lifetime) => {
      if (lifetime.reason !== undefined || this.services.get(service.fullName) !== hosted) return;
      if (this.failBoot !== undefined) return this.failBoot(error);
      this.services.delete(service.fullName);
      this.factory.release(service);
      service.logger.error(`Service '${service.fullName}' could not start, and is removed.`, error);
      void this.retire(hosted);
    });
  }

  /** With `onFailure`, it never rejects. */
  private start(
    hosted: HostedService,
    onFailure?: (error: unknown, lifetime: Lifetime) => void,
  ): Promise<void> {
    const lifetime = new Lifetime();
    const done: Promise<void> = this.launch(hosted, lifetime)
      .catch(onFailure && ((error): void => onFailure(error, lifetime)))
      .finally(() => this.starting.get(hosted)?.done === done && this.starting.delete(hosted));
    this.starting.set(hosted, { lifetime, done });
    return done;
  }

  /** Aborts the starts of the services of this name: all, or those that began before `winner`'s. */
  private callOff(fullName: string, why: string, winner?: HostedService): void {
    for (const [hosted, { lifetime }] of this.starting) {
      if (hosted === winner) return;
      if (hosted.service.fullName !== fullName) continue;
      lifetime.abort(new MoleculerError(`Service '${fullName}' was ${why} while starting.`));
    }
  }

  private async launch(hosted: HostedService, lifetime: Lifetime): Promise<void> {
    const { service } = hosted;
    // A start that the last stop() gave up on ends in the `stopped` hooks, which must come first.
    const earlier = this.starting.get(hosted);
    if (earlier !== undefined) await earlier.done.catch(() => {});
    await hosted.start(this.waits, lifetime);
    if (lifetime.reason !== undefined) {
      await hosted.stop();
      throw lifetime.reason;
    }
    this.callOff(service.fullName, "replaced", hosted);
    const previous = this.services.get(service.fullName);
    this.services.set(service.fullName, hosted);
    this.running.add(hosted);
    this.registry.setLocalService((hosted.entry = hosted.describe(this.registry.localNode)));
    this.changed();
    hosted.work?.start();
    if (previous !== undefined && previous !== hosted) {
      previous.entry = undefined;
      if (previous.service.schema.useClass !== service.schema.useClass)
        this.factory.release(previous.service);
      void this.retire(previous);
    }
    if (!service.name.startsWith("$"))
      this.broker.logger.info(`Service '${service.fullName}' started.`);
    await this.broker.middlewares.run("serviceStarted", service);
  }

  private retire(hosted: HostedService): Promise<void> {
    const { cluster } = this;
    const { options } = this.broker;
    const finish = async (): Promise<void> => {
      const start = this.starting.get(hosted);
      start?.lifetime.abort(
        new MoleculerError(`Service '${hosted.service.fullName}' was removed while starting.`),
      );
      if (start !== undefined && !this.running.has(hosted))
        return atMost(options.gracefulStopTimeout, start.done);
      if (!this.running.delete(hosted)) return;
      if (hosted.work) await hosted.work.pause();
      if (hosted.entry !== undefined)
        await cluster?.withdraw(WITHDRAWAL_TIMEOUT, hosted.entry.info);
      await this.stop(hosted, performance.now() + options.gracefulStopTimeout);
    };
    const done: Promise<void> = finish().finally(() => this.leaving.delete(done));
    this.leaving.set(done, hosted.service.fullName);
    return done;
  }

  private async stop(hosted: HostedService, deadline: number): Promise<void> {
    const { registry } = this;
    const { entry, service, activity } = hosted;
    hosted.entry = undefined;
    if (entry !== undefined && registry.removeLocalService(service.fullName, entry)) this.changed();
    const left = deadline - performance.now();
    if (left > 0) await activity.idle(left);
    await hosted.work?.stop(deadline);
    await hosted.stop();
  }

  private changed(): void {
    if (this.broker.state !== "stopping") this.cluster?.servicesChanged();
    this.events.notify("$services.changed", { localService: true });
  }
}
