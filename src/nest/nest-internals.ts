// All that Isomer needs of Nest beyond its public API. test/package runs it on each major version.
import type {
  ArgumentsHost,
  CanActivate,
  NestInterceptor,
  PipeTransform,
  Type,
} from "@nestjs/common";
import type { ContextId, ExternalContextCreator, ModuleRef } from "@nestjs/core";
import type { ExecutionContextHost } from "@nestjs/core/helpers/execution-context-host";
import type { Injector } from "@nestjs/core/injector/injector";

export {
  CUSTOM_ROUTE_ARGS_METADATA,
  EXCEPTION_FILTERS_METADATA,
  FILTER_CATCH_EXCEPTIONS,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PIPES_METADATA,
  ROUTE_ARGS_METADATA,
} from "@nestjs/common/constants";
export type { InstanceWrapper } from "@nestjs/core/injector/instance-wrapper";
export type { Module as NestModule } from "@nestjs/core/injector/module";
export { REQUEST_CONTEXT_ID } from "@nestjs/core/router/request/request-constants";

/** How `@Payload` and `@Body` mark a parameter in `ROUTE_ARGS_METADATA`. */
export const PAYLOAD_TYPE = 3;

/** How the `@Ctx` of @nestjs/microservices marks one. */
export const CONTEXT_TYPE = 6;

/** A method, as the carrier of Nest's metadata. */
export type Method = (...args: never[]) => unknown;

/** An exception filter, with the classes that it catches; none means all. */
export interface BoundFilter {
  func(exception: unknown, host: ArgumentsHost): unknown;
  exceptionMetatypes: Type[];
}

/** Says whose enhancers are wanted and, for scoped ones, in which call. */
export type Site = [host: object, method: Method, module: string, ...scope: ScopeOfSite];
/** Empty outside a call. */
export type ScopeOfSite = [contextId?: ContextId, inquirerId?: string];

type Invocation<R, Rest extends unknown[] = []> = [R[], unknown[], object, Method, ...Rest, "rpc"];

/**
 * The parts of Nest's `ExternalContextCreator`. Its `create` joins them around the method itself,
 * whereas validation, the cache and the bulkhead have to go between them and the method.
 */
export interface EnhancerTools {
  guardsContextCreator: { create(...site: Site): CanActivate[] };
  interceptorsContextCreator: { create(...site: Site): NestInterceptor[] };
  filtersContextCreator: { create(...site: Site): { filters: BoundFilter[] } };
  pipesContextCreator: {
    create(...site: Site): PipeTransform[];
    /** Looks in the module of the last `create`. */
    createConcreteContext(pipes: unknown[], ...scope: ScopeOfSite): PipeTransform[];
  };
  guardsConsumer: {
    tryActivate(...args: Invocation<CanActivate>): Promise<boolean>;
    createContext(args: unknown[], host: object, method: Method): ExecutionContextHost;
  };
  interceptorsConsumer: {
    intercept(...args: Invocation<NestInterceptor, [() => Promise<unknown>]>): Promise<unknown>;
  };
}

const TOOLS = [
  "guardsContextCreator",
  "interceptorsContextCreator",
  "filtersContextCreator",
  "pipesContextCreator",
  "guardsConsumer",
  "interceptorsConsumer",
] satisfies (keyof EnhancerTools)[];

function member(owner: object, name: string): unknown {
  const value: unknown = Reflect.get(owner, name);
  if (value !== undefined) return value;
  throw new Error(
    `This version of Nest has no '${name}', which isomerjs/nest needs. Use Nest 11 or 12, or upgrade isomerjs.`,
  );
}

/** Throws if one is missing, so that no guard is ever skipped in silence. */
export function enhancerToolsOf(creator: ExternalContextCreator): EnhancerTools {
  for (const name of TOOLS) member(creator, name);
  return creator as unknown as EnhancerTools;
}

/** The injector behind `ModuleRef`, which also builds controllers and enhancers for a call. */
export function injectorOf(moduleRef: ModuleRef): Injector {
  return member(moduleRef, "injector") as Injector;
}
