import { Injectable } from "@nestjs/common";
import {
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  ModuleRef,
  ModulesContainer,
} from "@nestjs/core";
import { ServiceBroker } from "../index";
import { discoverServices } from "./discovery";
import { IsomerErrorFilter } from "./http-errors";
import { HttpRequests } from "./http-requests";
import { PendingInterceptor, provideInterceptor } from "./interceptor-classes";
import { OutermostHooks, type Phases } from "./lifecycle-module";
import { enhancerToolsOf } from "./nest-internals";
import { Providers } from "./providers";
import { buildSchema } from "./service-schema";
import { startOnDemand, warnOfEarlyUse } from "./start-on-demand";

/** Ties a broker to the life of a Nest application. */
@Injectable()
export class BrokerHost implements Phases {
  private readonly requests = new HttpRequests();
  private readonly endWarnings: () => void;
  private startBroker: (() => Promise<void>) | undefined;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
    private readonly config: ApplicationConfig,
    private readonly contexts: ExternalContextCreator,
    private readonly http: HttpAdapterHost,
    hooks: OutermostHooks,
  ) {
    hooks.attach(this);
    this.endWarnings = warnOfEarlyUse(broker);
    // Nest asks the last global filter first, so every filter of the user's goes before this one.
    config.getGlobalFilters().unshift(new IsomerErrorFilter(http));
  }

  async register(): Promise<void> {
    const { broker, config } = this;
    this.endWarnings();
    const providers = new Providers(this.modules, this.moduleRef);
    const modules = [...this.modules.values()];
    const own = modules.find((module) => module.providers.has(BrokerHost))!;
    const importers = modules.filter((module) => module.imports.has(own));
    const homes = [...importers.filter(({ isGlobal }) => !isGlobal), ...importers, own];

    for (const each of [...broker.options.interceptors, ...broker.options.callInterceptors]) {
      if (each instanceof PendingInterceptor) {
        each.bind(await provideInterceptor(each.type, [...new Set(homes)], providers));
      }
    }
    const application = { broker, config, providers, tools: enhancerToolsOf(this.contexts) };
    for (const service of discoverServices(modules)) {
      broker.createService(await buildSchema(service, application));
    }
    this.startBroker = startOnDemand(broker);
  }

  start(): Promise<void> {
    this.requests.watch(this.http.httpAdapter?.getHttpServer());
    return this.startBroker!();
  }

  async stop(): Promise<void> {
    // Nest closes its HTTP server last, and a request that is under way may still need the broker.
    await this.requests.finish(this.broker.options.gracefulStopTimeout);
    await this.broker.stop();
  }
}
