import type { OnModuleInit, Type } from "@nestjs/common";
import {
  type ContextId,
  ContextIdFactory,
  type ModuleRef,
  type ModulesContainer,
} from "@nestjs/core";
import type { Context } from "../index";
import {
  injectorOf,
  type InstanceWrapper,
  type NestModule,
  REQUEST_CONTEXT_ID,
} from "./nest-internals";
import { addRequestContext, withPayload } from "./request-context";

/** Whether Nest builds it anew for each request, because it or something it needs is so scoped. */
export function isRequestScoped(wrapper: InstanceWrapper): boolean {
  return !wrapper.isDependencyTreeStatic();
}

/** Gets instances from Nest's container, once or for each call. */
export class Providers {
  private readonly injector: ReturnType<typeof injectorOf>;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
  ) {
    this.injector = injectorOf(moduleRef);
  }

  /** The provider of a class, from one of `homes` if it is there, or else from any module. */
  find(type: Type, homes: readonly NestModule[]): InstanceWrapper | undefined {
    const modules = [...homes, ...this.modules.values()];
    return modules.find(({ providers }) => providers.has(type))?.providers.get(type);
  }

  /** Builds a class that need not be a provider with what `module` can inject, as Nest builds a guard. */
  async enlist(type: Type, module: NestModule): Promise<InstanceWrapper> {
    const { injectables } = module;
    const known = injectables.get(type);
    if (known !== undefined) return known;
    module.addInjectable(type, "interceptor");
    // This may put another wrapper in its place.
    this.injector.loadPrototype(injectables.get(type)!, injectables);
    const wrapper = injectables.get(type)!;
    try {
      await this.injector.loadInjectable(wrapper, module);
    } catch (error) {
      injectables.delete(type);
      throw error;
    }
    // The module has had this hook already. Nest itself calls the later ones.
    if (!isRequestScoped(wrapper) && !wrapper.isTransient) {
      await (wrapper.instance as Partial<OnModuleInit>).onModuleInit?.();
    }
    return wrapper;
  }

  /** The lasting instance of something that is not request-scoped. */
  async single(wrapper: InstanceWrapper): Promise<object> {
    if (!wrapper.isTransient) return wrapper.instance as object;
    return this.load(wrapper, ContextIdFactory.create());
  }

  /**
   * Nest's scope for one call. `REQUEST` is `ctx` with the payload of a `ContextIdStrategy` or, for
   * what is durable and so outlives the call, that payload alone.
   */
  scopeOf(ctx: Context, isDurable: boolean): ContextId {
    if (!(REQUEST_CONTEXT_ID in ctx)) {
      addRequestContext(ctx);
      const value = ContextIdFactory.getByRequest(ctx);
      Object.defineProperty(ctx, REQUEST_CONTEXT_ID, { value });
    }
    const contextId = Reflect.get(ctx, REQUEST_CONTEXT_ID) as ContextId;
    const { payload } = contextId;
    const request = payload === undefined ? ctx : isDurable ? payload : withPayload(ctx, payload);
    this.moduleRef.registerRequestByContextId(request, contextId);
    return contextId;
  }

  /** The instance within a scope. */
  load(wrapper: InstanceWrapper, contextId: ContextId): Promise<object> {
    const module = wrapper.host!;
    const collection = [module.providers, module.controllers, module.injectables].find(
      (each) => each.get(wrapper.token as Type) === wrapper,
    )!;
    const prototype = (wrapper.instance ?? {}) as object;
    return this.injector.loadPerContext(prototype, module, collection, contextId, wrapper);
  }

  /** Builds the scoped enhancers of `owner` within a scope, without making `owner` itself scoped. */
  loadEnhancers(
    enhancers: InstanceWrapper[],
    owner: InstanceWrapper,
    contextId: ContextId,
  ): Promise<void> {
    const list = { getEnhancersMetadata: () => enhancers } as InstanceWrapper;
    // Nest 11.0 leaves a transient enhancer unconstructed unless whoever asks for it is scoped.
    const inquirer = Object.create(owner) as InstanceWrapper;
    inquirer.isDependencyTreeStatic = () => false;
    return this.injector.loadEnhancersPerContext(list, contextId, inquirer);
  }
}
