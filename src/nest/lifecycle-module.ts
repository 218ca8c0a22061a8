import { Injectable, Module } from "@nestjs/common";
import { ModulesContainer } from "@nestjs/core";
import { BrokerOptionsError } from "../index";

/** What runs at the edges of the application's life. */
export interface Phases {
  /** Before any `onModuleInit`. */
  initialise(): void;
  /** After every `onModuleInit`. */
  register(): Promise<void>;
  /** After every `onApplicationBootstrap`. */
  start(): Promise<void>;
  /** Before any `onModuleDestroy`. */
  stop(): Promise<void>;
}

/** Gets `onModuleInit` before any other provider, as its module is moved farthest from the root. */
@Injectable()
class FirstHook {
  phases: Phases | undefined;

  onModuleInit(): void {
    this.phases?.initialise();
    this.phases = undefined;
  }
}

@Module({ providers: [FirstHook], exports: [FirstHook] })
class IsomerFirstModule {}

/**
 * Gets Nest's start-up hooks last and its shutdown hooks first. Nest orders modules by their
 * distance from the root, and runs the hooks within one module together; so this provider is alone
 * in a module, which it moves nearer than the root itself.
 */
@Injectable()
export class OutermostHooks {
  private phases: Phases | undefined;
  private registered: Promise<void> | undefined;

  constructor(
    modules: ModulesContainer,
    private readonly first: FirstHook,
  ) {
    for (const module of modules.values()) {
      if (module.metatype === IsomerLifecycleModule) module.distance = -1;
      if (module.metatype === IsomerFirstModule) module.distance = Infinity;
    }
  }

  attach(phases: Phases): void {
    if (this.phases !== undefined) {
      throw new BrokerOptionsError(
        "IsomerModule.forRoot() is imported twice, so every service would run on two brokers. Import it once, and use forFeature() elsewhere.",
      );
    }
    this.phases = this.first.phases = phases;
  }

  async onModuleInit(): Promise<void> {
    // A testing module and the application made from it can each run the hooks.
    await (this.registered ??= this.phases?.register());
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.phases?.start();
  }

  async onModuleDestroy(): Promise<void> {
    await this.phases?.stop();
  }
}

/** The home of `OutermostHooks`. */
@Module({ imports: [IsomerFirstModule], providers: [OutermostHooks], exports: [OutermostHooks] })
export class IsomerLifecycleModule {}
