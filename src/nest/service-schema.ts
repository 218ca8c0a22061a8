import type { Type } from "@nestjs/common";
import type { ApplicationConfig } from "@nestjs/core";
import {
  type ActionSchema,
  compileService,
  type Context,
  type EventSchema,
  type Interceptor,
  type InterceptorSource,
  type ServiceBroker,
  type ServiceSchema,
} from "../index";
import type { DiscoveredService } from "./discovery";
import { EnhancerInterceptor, type HandlerPlan } from "./enhancers";
import { exceptionTranslator, rethrowTranslated } from "./exceptions";
import { readHandlerMetadata } from "./handler-metadata";
import { isClass, provideInterceptor } from "./interceptor-classes";
import { reportMistake } from "./mistakes";
import type { EnhancerTools, InstanceWrapper } from "./nest-internals";
import { isRequestScoped, type Providers } from "./providers";
import { isThenable, lastValueOf } from "./results";
import { scopedCallbacks } from "./scoped-callbacks";

const HOOKS = ["created", "started", "stopped"] as const;

type Run = (ctx: Context) => unknown;
type HandlerSchema = ActionSchema | EventSchema;
type Methods = Record<string, (...args: unknown[]) => unknown>;

/** What all the services of one Nest application share. */
export interface Application {
  readonly broker: ServiceBroker;
  readonly config: ApplicationConfig;
  readonly providers: Providers;
  readonly tools: EnhancerTools;
}

/** Makes an observable that `run` returns a plain result. A result that is there at once stays so. */
function settled(run: Run, onError?: (error: unknown) => never): Run {
  return (ctx) => {
    let result: unknown;
    try {
      result = lastValueOf(run(ctx));
    } catch (error) {
      onError?.(error);
      throw error;
    }
    if (!isThenable(result)) return result;
    return result.then((value) => {
      const last = lastValueOf(value);
      return last === value ? value : (last as Promise<unknown>).catch(onError);
    }, onError);
  };
}

/** Adapts the compiled schema of one service to the instances that Nest builds. */
class SchemaBuilder {
  private readonly isScoped: boolean;
  /** The class whose Nest decorators count: the service's, or a subclass that is provided for it. */
  private readonly decorated: Type<object>;

  /** A request-scoped service has no lasting instance, and `instance` is its bare prototype. */
  constructor(
    private readonly service: DiscoveredService,
    private readonly application: Application,
    private readonly instance: object,
  ) {
    const { type, wrapper } = service;
    this.isScoped = isRequestScoped(wrapper);
    this.decorated = instance instanceof type ? (instance.constructor as Type<object>) : type;
  }

  async build(): Promise<ServiceSchema> {
    const { interceptors = [], ...schema } = compileService(this.service.type);
    const shared = await this.provideAll(interceptors);
    for (const handlers of [schema.actions, schema.events, schema.schedules ?? {}] as Record<
      string,
      HandlerSchema
    >[]) {
      for (const [key, handler] of Object.entries(handlers)) {
        handlers[key] = await this.adapt(handler, shared);
      }
    }
    for (const hook of this.isScoped ? HOOKS : []) {
      delete schema[hook];
      if (!(hook in this.instance)) continue;
      this.application.broker.logger.warn(
        `${this.service.type.name} is request-scoped, so its '${hook}' hook never runs. Move that work to a provider with the default scope.`,
      );
    }
    return { ...schema, useValue: this.instance };
  }

  private async adapt(schema: HandlerSchema, shared: Interceptor[]): Promise<HandlerSchema> {
    const { instance } = this;
    const name = schema.method!;
    const compiled = schema.handler as (this: object, ctx: Context) => unknown;
    const echo: Methods = { [name]: (...args) => args };
    const argumentsOf = (ctx: Context): unknown[] => compiled.call(echo, ctx) as unknown[];
    const plan = await this.plan(schema, argumentsOf);
    const enhancers = new EnhancerInterceptor(plan);
    const own = [...shared, ...(await this.provideAll(schema.interceptors ?? []))];
    const direct = compiled.bind(instance);

    if (!enhancers.isNeeded) {
      if (own.length === 0 && !schema.fallback && !schema.hooks) {
        return { ...schema, handler: settled(direct, rethrowTranslated) };
      }
      return { ...schema, handler: settled(direct), interceptors: [exceptionTranslator, ...own] };
    }
    const { bindings, unreadSchemas } = enhancers.params;
    for (const index of unreadSchemas) {
      reportMistake(
        this.application.broker,
        `Parameter ${index + 1} of ${this.decorated.name}.${name} has a schema, but no pipe checks it. Add @UsePipes(StandardSchemaValidationPipe), or make that pipe global.`,
      );
    }
    if (!enhancers.preparesCalls) {
      return { ...schema, bindings, handler: settled(direct), interceptors: [enhancers, ...own] };
    }
    const prepared: Run = (ctx) => {
      const call = enhancers.callOf(ctx);
      const args = argumentsOf(ctx);
      for (const [index, value] of call.custom) args[index] = value;
      return (call.instance as Methods)[name]!(...args);
    };
    return {
      ...schema,
      ...(this.isScoped &&
        scopedCallbacks(schema as ActionSchema, instance, (ctx) => enhancers.callOf(ctx).instance)),
      bindings,
      // The cache cannot see where these come from.
      ...(plan.custom.length > 0 && { callerState: "it takes a custom parameter" }),
      ...(this.isScoped && { callerState: "its service is request-scoped" }),
      handler: settled(prepared),
      interceptors: own.length === 0 ? [enhancers] : [enhancers, ...own, enhancers.forCopies],
    };
  }

  private async plan(
    schema: HandlerSchema,
    argumentsOf: (ctx: Context) => unknown[],
  ): Promise<HandlerPlan> {
    const { broker, config, tools } = this.application;
    const metadata = readHandlerMetadata(this.decorated, schema.method!, schema.bindings!);
    // A custom parameter in first place would otherwise be checked as the params.
    const bindings = schema.bindings!.map((binding, position) =>
      metadata.custom.some(({ index }) => index === position)
        ? { source: "context" as const, type: binding.type }
        : binding,
    );
    return {
      ...metadata,
      tools,
      host: Object.create(this.decorated.prototype as object) as object,
      moduleKey: this.service.module.token,
      bindings,
      validates: broker.options.validation,
      hasScopedPipes: config.getGlobalRequestPipes().length > 0,
      argumentsOf,
      instance: this.instance,
      enter: this.entrance(await this.scopedEnhancers(metadata.enhancerClasses)),
    };
  }

  /** Nest finds the enhancers of a class provider, but not of one that is a value or has a factory. */
  private async scopedEnhancers(classes: readonly Type[]): Promise<InstanceWrapper[]> {
    const { config, providers } = this.application;
    const wrappers: InstanceWrapper[] = [];
    for (const type of classes) wrappers.push(await providers.enlist(type, this.service.module));
    return [
      ...config.getGlobalRequestGuards(),
      ...config.getGlobalRequestInterceptors(),
      ...config.getGlobalRequestPipes(),
      ...config.getGlobalRequestFilters(),
      ...wrappers.filter((wrapper) => isRequestScoped(wrapper) || wrapper.isTransient),
    ];
  }

  private entrance(enhancers: InstanceWrapper[]): HandlerPlan["enter"] {
    if (!this.isScoped && enhancers.length === 0) return undefined;
    const { providers } = this.application;
    const { wrapper } = this.service;
    const scoped = [wrapper, ...enhancers].filter(isRequestScoped);
    const isDurable = scoped.every((each) => each.isDependencyTreeDurable());
    return async (ctx) => {
      const contextId = providers.scopeOf(ctx, isDurable);
      const instance = this.isScoped ? await providers.load(wrapper, contextId) : this.instance;
      await providers.loadEnhancers(enhancers, wrapper, contextId);
      return { instance, scope: [contextId, wrapper.id] };
    };
  }

  private async provideAll(sources: readonly InterceptorSource[]): Promise<Interceptor[]> {
    const { providers } = this.application;
    const homes = [this.service.module];
    const built: Interceptor[] = [];
    for (const source of sources) {
      built.push(isClass(source) ? await provideInterceptor(source, homes, providers) : source);
    }
    return built;
  }
}

/** The schema of a service that Nest builds. A handler with no enhancers gets no added interceptor. */
export async function buildSchema(
  service: DiscoveredService,
  application: Application,
): Promise<ServiceSchema> {
  const { type, wrapper } = service;
  let instance: object;
  if (isRequestScoped(wrapper)) {
    const built = wrapper.isNotMetatype ? type : (wrapper.metatype as Type);
    instance = Object.create(built.prototype as object) as object;
  } else instance = await application.providers.single(wrapper);
  return new SchemaBuilder(service, application, instance).build();
}
