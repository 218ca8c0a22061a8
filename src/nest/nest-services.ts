import type { Type } from "@nestjs/common";
import type { ModulesContainer } from "@nestjs/core";
import {
  compileService,
  getClientToken,
  type ServiceBroker,
  type ServiceReference,
  type ServiceSchema,
} from "../index";
import { type DiscoveredService, discoverServices, findUnserved } from "./discovery";
import type { InitHooks } from "./init-hooks";
import { PendingInterceptor, provideInterceptor } from "./interceptor-classes";
import { reportMistake } from "./mistakes";
import type { InstanceWrapper, NestModule } from "./nest-internals";
import { type Application, buildSchema } from "./service-schema";

/** Tells whether a service is meant, by its full name. */
export type NameMatcher = (fullName: string) => boolean;

/** A service that was asked for before its time. */
export interface Added {
  readonly name: string;
  /** False if something else had asked for it already. */
  readonly isNew: boolean;
}

/** Matches the services that are named. `{ name }` stands for each of its versions. */
export function matcherOf(
  references: ServiceReference | readonly ServiceReference[] | undefined,
): NameMatcher {
  const list = [references ?? []].flat();
  return (fullName) =>
    list.some((each) =>
      typeof each === "string" ? each === fullName : `.${fullName}`.endsWith(`.${each?.name}`),
    );
}

const fullNameOf = (type: Type): string => getClientToken(type).slice(getClientToken("").length);

/** Gives the broker the services of a Nest application, each once. */
export class NestServices {
  private readonly broker: ServiceBroker;
  private readonly waitForServices: ServiceBroker["waitForServices"];
  private readonly builds = new Map<Type, Promise<void>>();
  /** Built, and not yet added. */
  private readonly ready = new Map<Type, ServiceSchema>();
  private readonly lazyStarts = new Map<Type, Promise<unknown>>();
  private readonly checked = new WeakSet<NestModule>();
  private bound: Promise<void> | undefined;
  private hasBuiltAll = false;

  /** `host` is the provider whose module has the broker. */
  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
    private readonly hooks: InitHooks,
    private readonly host: Type,
  ) {
    this.broker = application.broker;
    this.waitForServices = this.broker.waitForServices.bind(this.broker);
  }

  /** Builds the interceptor classes in the broker's options, which every call passes. */
  async prepareCalls(): Promise<void> {
    const { providers } = this.application;
    const { interceptors, callInterceptors } = this.broker.options;
    const pending = [...interceptors, ...callInterceptors].filter(
      (each) => each instanceof PendingInterceptor,
    );
    const modules = [...this.modules.values()];
    const own = modules.find((module) => module.providers.has(this.host))!;
    const importers = modules.filter((module) => module.imports.has(own));
    const homes = [...new Set([...importers.filter((each) => !each.isGlobal), ...importers, own])];
    await this.hooks.finish(pending.flatMap(({ type }) => providers.find(type, homes) ?? []));
    const bind = async (): Promise<void> => {
      for (const each of pending) each.bind(await provideInterceptor(each.type, homes, providers));
    };
    await (this.bound ??= bind());
  }

  /** Makes the schema of every service. */
  async buildAll(): Promise<void> {
    await this.prepareCalls();
    this.hasBuiltAll = true;
    await this.buildIn([...this.modules.values()]);
  }

  /** Adds the services that are built. */
  addAll(): void {
    for (const type of this.ready.keys()) this.add(type);
  }

  /** Adds the wanted services and their `dependencies`, once what they inject is initialised. */
  async addEarly(isWanted: NameMatcher): Promise<Added[]> {
    const modules = [...this.modules.values()];
    const all = discoverServices(modules);
    const wanted = all.filter(({ type }) => isWanted(fullNameOf(type)));
    if (wanted.length === 0) return [];
    const needed = new Set(wanted);
    for (const { type } of needed) {
      const isDependency = matcherOf(compileService(type).dependencies);
      for (const each of all) if (isDependency(fullNameOf(each.type))) needed.add(each);
    }
    const globalEnhancers: InstanceWrapper[] = modules.flatMap(({ providers }) =>
      [...providers.values()].filter(({ subtype }) => subtype !== undefined),
    );
    await this.hooks.finish([...globalEnhancers, ...[...needed].map(({ wrapper }) => wrapper)]);
    const added = wanted.map(({ type }) => ({
      name: fullNameOf(type),
      isNew: !this.builds.has(type),
    }));
    for (const service of needed) {
      await this.build(service);
      this.add(service.type);
    }
    return added;
  }

  /** Resolves once the services are available, without bringing anything forward. */
  async whenStarted(names: string[]): Promise<void> {
    if (names.length > 0) await this.waitForServices(names);
  }

  /** Serves what a lazily loaded module and its imports bring. Rejects if one cannot start. */
  async addModule(module: NestModule): Promise<void> {
    if (!this.hasBuiltAll) return;
    const modules = new Set([module]);
    for (const { imports } of modules) for (const each of imports) modules.add(each);
    const services = await this.buildIn([...modules]);
    const { broker } = this;
    await Promise.all(
      services.map(async ({ type }) => {
        const schema = this.ready.get(type);
        // Only `replaceService` tells how the start went, and only `createService` refuses a namesake.
        if (!broker.started || broker.getLocalService(fullNameOf(type))) return this.add(type);
        if (schema !== undefined) {
          this.ready.delete(type);
          this.lazyStarts.set(type, broker.replaceService(schema));
        }
        await this.lazyStarts.get(type);
      }),
    );
  }

  private async buildIn(modules: NestModule[]): Promise<DiscoveredService[]> {
    const services = discoverServices(modules);
    const unchecked = modules.filter((module) => !this.checked.has(module));
    for (const module of unchecked) this.checked.add(module);
    for (const message of findUnserved(unchecked, services)) reportMistake(this.broker, message);
    for (const service of services) await this.build(service);
    return services;
  }

  private async build(service: DiscoveredService): Promise<void> {
    const { type } = service;
    if (!this.builds.has(type)) {
      const schema = buildSchema(service, this.application);
      this.builds.set(
        type,
        schema.then((built) => void this.ready.set(type, built)),
      );
    }
    await this.builds.get(type);
  }

  private add(type: Type): void {
    const schema = this.ready.get(type);
    if (this.ready.delete(type)) this.broker.createService(schema!);
  }
}
