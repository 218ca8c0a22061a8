import {
  type CanActivate,
  type ExecutionContext,
  ForbiddenException,
  type NestInterceptor,
  type PipeTransform,
  type Type,
} from "@nestjs/common";
import type { Context, Interceptor, Next } from "../index";
import { FilterRunner, usersFilters } from "./filters";
import type { HandlerMetadata } from "./handler-metadata";
import type { BoundFilter, EnhancerTools, ScopeOfSite, Site } from "./nest-internals";
import { applyPipes, ParamsPipes, type PipesAt, type Signature } from "./pipes";
import { lastValueOf } from "./results";
import { muteIfStream, sparingStreams } from "./streams";

/** The instances of one handler's enhancers: global ones, then its class's, then its own. */
interface Enhancers {
  guards: CanActivate[];
  interceptors: NestInterceptor[];
  pipes: PipeTransform[];
  /** `pipes`, and then the parameter's own. */
  pipesAt: PipesAt;
  filters: BoundFilter[];
}

/** What a call brings to its method besides the context. */
export interface PreparedCall {
  readonly instance: object;
  readonly enhancers: Enhancers;
  /** The values of the custom parameters, by position. */
  readonly custom: Map<number, unknown>;
}

/** One action or event handler of a Nest provider. */
export interface HandlerPlan extends HandlerMetadata, Omit<Signature, "payloads"> {
  tools: EnhancerTools;
  /** An object of the service's class, for Nest to read metadata from. */
  host: object;
  moduleKey: string;
  /** The service's instance, unless `enter` gives one. */
  instance: object;
  /** Opens a call's scope. Undefined if nothing that the handler needs is scoped. */
  enter: ((ctx: Context) => Promise<{ instance: object; scope: ScopeOfSite }>) | undefined;
}

/**
 * Runs Nest's enhancers in Nest's order around the rest of a handler's chain: filters, guards,
 * interceptors, pipes. So they see every caller, also one whom the cache or a shared run answers.
 */
export class EnhancerInterceptor implements Interceptor {
  readonly params: ParamsPipes;
  private readonly unscoped: Enhancers;
  private readonly calls = new WeakMap<Context, PreparedCall>();
  private readonly filterRunner = new FilterRunner();

  constructor(private readonly plan: HandlerPlan) {
    this.unscoped = this.enhancersIn([]);
    this.params = new ParamsPipes(plan, this.unscoped.pipesAt);
  }

  /** Whether the method's `this` or its arguments differ from call to call; see `callOf`. */
  get preparesCalls(): boolean {
    return this.plan.enter !== undefined || this.plan.custom.length > 0;
  }

  /** False if the handler has no enhancers and needs no scope. */
  get isNeeded(): boolean {
    const { guards, interceptors, pipes, filters } = this.unscoped;
    const lists = [guards, interceptors, pipes, filters, this.plan.payloads];
    return this.preparesCalls || lists.some((list) => list.length > 0);
  }

  /** What was prepared for a context that has passed this interceptor or `forCopies`. */
  callOf(ctx: Context): PreparedCall {
    // The cache refreshes a stale entry with a copy, which passes neither.
    return this.calls.get(ctx) ?? this.calls.get(ctx.original!)!;
  }

  /** Goes after Isomer's interceptors, which may pass on a copy of the context, and prepares that. */
  readonly forCopies: Interceptor = {
    intercept: async (ctx, next) => {
      if (!this.calls.has(ctx)) await this.fillCustom(await this.prepare(ctx), ctx);
      return next(ctx);
    },
  };

  async intercept(ctx: Context, next: Next): Promise<unknown> {
    const { tools, host, method, payloads } = this.plan;
    const args = [ctx.params, ctx];
    let enhancers = this.unscoped;
    try {
      const call = this.preparesCalls ? await this.prepare(ctx) : undefined;
      enhancers = call?.enhancers ?? enhancers;
      const { guards, interceptors, pipes, pipesAt } = enhancers;
      if (guards.length > 0) {
        const allowed = await tools.guardsConsumer.tryActivate(guards, args, host, method, "rpc");
        if (!allowed) throw new ForbiddenException("Forbidden resource");
      }
      const given = ctx.params;
      const proceed = async (): Promise<unknown> => {
        // An interceptor may subscribe again, to retry.
        ctx.params = given;
        if (call !== undefined) await this.fillCustom(call, ctx);
        if (pipes.length + payloads.length > 0) await this.params.apply(pipesAt, ctx);
        if (ctx.lifetime?.reason !== undefined) throw ctx.lifetime.reason;
        return next(ctx);
      };
      if (interceptors.length === 0) return await proceed();
      return await lastValueOf(
        await tools.interceptorsConsumer.intercept(
          interceptors,
          args,
          host,
          method,
          () => proceed().then(muteIfStream),
          "rpc",
        ),
      );
    } catch (error) {
      return this.filterRunner.run(enhancers.filters, error, this.executionContext(args));
    }
  }

  private async prepare(ctx: Context): Promise<PreparedCall> {
    const entered = await this.plan.enter?.(ctx);
    const call = {
      instance: entered?.instance ?? this.plan.instance,
      enhancers: entered === undefined ? this.unscoped : this.enhancersIn(entered.scope),
      custom: new Map<number, unknown>(),
    };
    this.calls.set(ctx, call);
    return call;
  }

  private async fillCustom({ enhancers, custom }: PreparedCall, ctx: Context): Promise<void> {
    for (const parameter of this.plan.custom) {
      const { index, data, schema } = parameter;
      const value = await parameter.factory(data, this.executionContext([ctx.params, ctx]));
      const metatype = this.plan.bindings[index]?.type as Type | undefined;
      const metadata = { type: "custom", metatype, data, ...(!!schema && { schema }) } as const;
      custom.set(index, await applyPipes(enhancers.pipesAt(index), value, metadata));
    }
  }

  private enhancersIn(scope: ScopeOfSite): Enhancers {
    const { tools, host, method, moduleKey, custom, payloads } = this.plan;
    const site: Site = [host, method, moduleKey, ...scope];
    const pipes = tools.pipesContextCreator.create(...site);
    const withOwn = new Map(
      [...payloads, ...custom].map(({ index, pipes: own }) => [
        index,
        [...pipes, ...tools.pipesContextCreator.createConcreteContext(own, ...scope)],
      ]),
    );
    return {
      pipes,
      pipesAt: (index) => withOwn.get(index) ?? pipes,
      guards: tools.guardsContextCreator.create(...site),
      interceptors: tools.interceptorsContextCreator.create(...site).map(sparingStreams),
      filters: usersFilters(tools.filtersContextCreator.create(...site).filters),
    };
  }

  private executionContext(args: unknown[]): ExecutionContext {
    const { tools, host, method } = this.plan;
    const context = tools.guardsConsumer.createContext(args, host, method);
    context.setType("rpc");
    return context;
  }
}
