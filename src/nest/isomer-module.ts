import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  type FactoryProvider,
  Module,
  type Type,
} from "@nestjs/common";
import { type BrokerOptions, BrokerOptionsError, getClientToken, ServiceBroker } from "../index";
import { BrokerHost } from "./broker-host";
import { createBroker } from "./create-broker";
import { IsomerHealthIndicator } from "./health-indicator";
import { IsomerLifecycleModule } from "./lifecycle-module";
import { Startup } from "./startup";

/** The broker's options. Unless `logger` or `logFormatter` is set, it logs through Nest's logger. */
export interface IsomerModuleOptions extends BrokerOptions {
  /** False exports the broker to the importing module alone. Default true. */
  isGlobal?: boolean;
}

/** What `useClass` and `useExisting` name. */
export interface IsomerOptionsFactory {
  create(): BrokerOptions | Promise<BrokerOptions>;
}

/** Where `forRootAsync` gets the broker's options: `useFactory`, `useClass` or `useExisting`. */
export type IsomerModuleAsyncOptions = ConfigurableModuleAsyncOptions<BrokerOptions> &
  Pick<IsomerModuleOptions, "isGlobal">;

const OPTIONS = "ISOMER_MODULE_OPTIONS";

function provideBroker(options: BrokerOptions | undefined): ServiceBroker {
  const broker = createBroker(options);
  // Before Nest hands it to a constructor or a factory, which may send an event.
  Startup.of(broker);
  return broker;
}

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<BrokerOptions>({
  optionsInjectionToken: OPTIONS,
})
  .setClassMethodName("forRoot")
  .setExtras<Pick<IsomerModuleOptions, "isGlobal">>({ isGlobal: true }, (module, { isGlobal }) => ({
    ...module,
    global: isGlobal ?? true,
    imports: [...(module.imports ?? []), IsomerLifecycleModule],
    providers: [
      ...(module.providers ?? []),
      { provide: ServiceBroker, useFactory: provideBroker, inject: [OPTIONS] },
      BrokerHost,
      IsomerHealthIndicator,
    ],
    exports: [ServiceBroker, IsomerHealthIndicator],
  }))
  .build();

function clientProvider(service: string | Type): FactoryProvider {
  return {
    provide: getClientToken(service),
    inject: [{ token: ServiceBroker, optional: true }],
    useFactory(broker: ServiceBroker | undefined): unknown {
      if (broker !== undefined) return broker.ambientClient(service);
      throw new BrokerOptionsError(
        "IsomerModule.forFeature() found no broker. Import IsomerModule.forRoot() once, without 'isGlobal: false'.",
      );
    },
  };
}

/** Runs a broker with a Nest application, and serves every provider and controller that has `@Service`. */
@Module({})
export class IsomerModule extends ConfigurableModuleClass {
  /** Provides `ServiceBroker` and `IsomerHealthIndicator`. Import it once. */
  static override forRoot(options: IsomerModuleOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** Like `forRoot`, with options that come from other providers. */
  static override forRootAsync(options: IsomerModuleAsyncOptions): DynamicModule {
    if (options?.useFactory ?? options?.useClass ?? options?.useExisting) {
      return super.forRootAsync(options);
    }
    throw new BrokerOptionsError(
      "IsomerModule.forRootAsync() needs 'useFactory', 'useClass' or 'useExisting'. Plain options go to forRoot().",
    );
  }

  /** Provides the clients that `@InjectClient` asks for, by each service's full name or class. */
  static forFeature(services: readonly (string | Type)[]): DynamicModule {
    const providers = services.map(clientProvider);
    return { module: IsomerModule, providers, exports: providers };
  }
}
