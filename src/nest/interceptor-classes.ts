import type { Type } from "@nestjs/common";
import {
  type Context,
  type Definition,
  type Interceptor,
  type InterceptorSource,
  type Next,
  ServiceSchemaError,
} from "../index";
import type { InstanceWrapper, NestModule } from "./nest-internals";
import { isRequestScoped, type Providers } from "./providers";

type InterceptorClass = Exclude<InterceptorSource, Interceptor>;

/** Whether an interceptor is given as a class, to be built. */
export function isClass(source: InterceptorSource): source is InterceptorClass {
  return typeof source === "function" && source.prototype !== undefined;
}

/** For an interceptor that did not exist when its chain was built, and so could not be asked then. */
function interceptIfApplies(interceptor: Interceptor, ctx: Context, next: Next): unknown {
  const applies = interceptor.appliesTo?.((ctx.action ?? ctx.event)!) ?? true;
  return applies ? interceptor.intercept(ctx, next) : next(ctx);
}

async function enlistInFirst(
  type: Type,
  homes: readonly NestModule[],
  providers: Providers,
): Promise<InstanceWrapper> {
  const errors: unknown[] = [];
  for (const home of homes) {
    try {
      return await providers.enlist(type, home);
    } catch (error) {
      if ((error as Error)?.constructor.name !== "UnknownDependenciesException") throw error;
      errors.push(error);
    }
  }
  throw errors[0];
}

/**
 * Has Nest build an Isomer interceptor: as the provider that it is, or else in the first of `homes`
 * that has what it needs. A request-scoped one is built for each call.
 */
export async function provideInterceptor(
  type: InterceptorClass,
  homes: readonly NestModule[],
  providers: Providers,
): Promise<Interceptor> {
  const wrapper = providers.find(type, homes) ?? (await enlistInFirst(type, homes, providers));
  if (isRequestScoped(wrapper)) {
    return {
      async intercept(ctx, next): Promise<unknown> {
        const scope = providers.scopeOf(ctx, wrapper.isDependencyTreeDurable());
        const built = await providers.load(wrapper, scope);
        return interceptIfApplies(built as Interceptor, ctx, next);
      },
    };
  }
  const built = (await providers.single(wrapper)) as Interceptor | undefined;
  if (typeof built?.intercept === "function") return built;
  throw new ServiceSchemaError(`The interceptor ${type.name} has no intercept(ctx, next) method.`);
}

/** Holds the place of a class in the broker's options until Nest has built it. */
export class PendingInterceptor implements Interceptor {
  private built: Interceptor | undefined;
  private wasAskedEarly = false;

  constructor(readonly type: InterceptorClass) {}

  bind(built: Interceptor): void {
    this.built = built;
  }

  appliesTo(definition: Definition): boolean {
    this.wasAskedEarly ||= this.built === undefined;
    return this.built?.appliesTo?.(definition) ?? true;
  }

  intercept(ctx: Context, next: Next): unknown {
    const { built } = this;
    // The broker has not started yet, so nothing can be reached.
    if (built === undefined) return next(ctx);
    return this.wasAskedEarly ? interceptIfApplies(built, ctx, next) : built.intercept(ctx, next);
  }
}
