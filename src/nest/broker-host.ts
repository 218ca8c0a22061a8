import { Injectable } from "@nestjs/common";
import {
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
} from "@nestjs/core";
import { ServiceBroker } from "../index";
import { IsomerErrorFilter } from "./http-errors";
import { HttpRequests } from "./http-requests";
import { InitHooks } from "./init-hooks";
import { OutermostHooks, type Phases } from "./lifecycle-module";
import { enhancerToolsOf } from "./nest-internals";
import { NestServices } from "./nest-services";
import { Providers } from "./providers";
import { SENDERS, Startup } from "./startup";
import { wrapMethods } from "./wrap-methods";

/** Ties a broker to the life of a Nest application. */
@Injectable()
export class BrokerHost implements Phases {
  private readonly requests = new HttpRequests();
  private readonly initHooks: InitHooks = new InitHooks(() => this.startup.abandon());
  private readonly services: NestServices;
  private readonly startup: Startup;
  private hasStopped = false;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly modules: ModulesContainer,
    moduleRef: ModuleRef,
    config: ApplicationConfig,
    contexts: ExternalContextCreator,
    private readonly http: HttpAdapterHost,
    private readonly lazy: LazyModuleLoader,
    hooks: OutermostHooks,
  ) {
    hooks.attach(this);
    const providers = new Providers(modules, moduleRef);
    const application = { broker, config, providers, tools: enhancerToolsOf(contexts) };
    this.services = new NestServices(application, modules, this.initHooks, BrokerHost);
    this.startup = Startup.of(broker);
    // Nest asks the last global filter first, so every filter of the user's goes before this one.
    config.getGlobalFilters().unshift(new IsomerErrorFilter(http));
  }

  initialise(): void {
    this.initHooks.watch([...this.modules.values()]);
    this.startup.initialise(this.services, this.initHooks);
    this.serveLazyModules();
  }

  register(): Promise<void> {
    this.initHooks.release();
    return this.orAbandon(this.startup.register());
  }

  start(): Promise<void> {
    this.requests.watch(this.http.httpAdapter?.getHttpServer());
    return this.orAbandon(this.startup.start());
  }

  async stop(): Promise<void> {
    this.initHooks.release();
    // Nest closes its HTTP server last, and a request that is under way may still need the broker.
    await this.requests.finish(this.broker.options.gracefulStopTimeout);
    await this.startup.stop();
    if (!this.hasStopped) this.warnOfLateEvents();
    this.hasStopped = true;
  }

  private async orAbandon(step: Promise<void>): Promise<void> {
    try {
      await step;
    } catch (error) {
      await this.startup.abandon();
      throw error;
    }
  }

  /** Nest runs no hook for a lazily loaded module, so its loader is all that tells of one. */
  private serveLazyModules(): void {
    wrapMethods(this.lazy, ["load"], (load) => async (...args) => {
      const loaded = await load(...args);
      const module = [...this.modules.values()].find(
        ({ providers }) => providers.get(ModuleRef)?.instance === loaded,
      );
      if (module !== undefined) await this.services.addModule(module);
      return loaded;
    });
  }

  private warnOfLateEvents(): void {
    const { broker } = this;
    const restore = wrapMethods(broker, SENDERS, (send) => (...args) => {
      restore();
      if (broker.state === "stopped") {
        broker.logger.warn(
          `The event '${String(args[0])}' reaches nobody, as the broker stops before Nest's shutdown hooks. Send it from the 'stopped' hook of a service.`,
        );
      }
      return send(...args);
    });
  }
}
