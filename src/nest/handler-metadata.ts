import type { ExecutionContext, Type } from "@nestjs/common";
import {
  CUSTOM_ROUTE_ARGS_METADATA,
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  type Method,
  PIPES_METADATA,
  ROUTE_ARGS_METADATA,
} from "./nest-internals";

const ENHANCER_KEYS = [
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PIPES_METADATA,
  EXCEPTION_FILTERS_METADATA,
];

/** A parameter with a decorator from Nest's `createParamDecorator`. */
export interface CustomParameter {
  index: number;
  data: string | undefined;
  pipes: unknown[];
  factory(data: unknown, context: ExecutionContext): unknown;
}

/** What Nest's decorators say about one method of a service. */
export interface HandlerMetadata {
  /** The function that carries the method's metadata. */
  method: Method;
  custom: CustomParameter[];
  /** The classes among its own and its class's guards, interceptors, pipes and filters. */
  enhancerClasses: Type[];
}

/**
 * Nest keeps a method's metadata on the function, so an override has none. It still inherits the
 * action, and must not lose the guards in silence.
 */
function decoratedMethod(type: Type, name: string): Method {
  const prototype = type.prototype as Record<string, Method>;
  for (let level: object | null = prototype; level; level = Reflect.getPrototypeOf(level)) {
    const method = Reflect.get(level, name) as Method | undefined;
    if (method && Reflect.getOwnMetadataKeys(method).length > 0) return method;
  }
  return prototype[name]!;
}

/** Reads Nest's decorators on the method `name` of a class. */
export function readHandlerMetadata(type: Type, name: string): HandlerMetadata {
  const method = decoratedMethod(type, name);
  const parameters = (Reflect.getMetadata(ROUTE_ARGS_METADATA, type, name) ?? {}) as object;
  const custom = Object.entries(parameters)
    .filter(([key]) => key.includes(CUSTOM_ROUTE_ARGS_METADATA))
    .map(([, parameter]) => parameter as CustomParameter);
  const enhancers = [type, method].flatMap((target) =>
    ENHANCER_KEYS.flatMap((key) => (Reflect.getMetadata(key, target) ?? []) as unknown[]),
  );
  const enhancerClasses = [...enhancers, ...custom.flatMap(({ pipes }) => pipes)].filter(
    (enhancer): enhancer is Type => typeof enhancer === "function",
  );
  return { method, custom, enhancerClasses };
}
