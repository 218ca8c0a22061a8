import type { ExecutionContext, Type } from "@nestjs/common";
import { type ParameterBinding, ServiceSchemaError } from "../index";
import {
  CONTEXT_TYPE,
  CUSTOM_ROUTE_ARGS_METADATA,
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  type Method,
  PAYLOAD_TYPE,
  PIPES_METADATA,
  ROUTE_ARGS_METADATA,
} from "./nest-internals";

const ENHANCER_KEYS = [
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PIPES_METADATA,
  EXCEPTION_FILTERS_METADATA,
];

/** A parameter with one of Nest's decorators. */
export interface NestParameter {
  index: number;
  data: string | undefined;
  pipes: unknown[];
  /** A Standard Schema for the pipes, from Nest 12 on. */
  schema?: unknown;
}

/** A parameter with a decorator from Nest's `createParamDecorator`. */
export interface CustomParameter extends NestParameter {
  factory(data: unknown, context: ExecutionContext): unknown;
}

/** What Nest's decorators say about one method of a service. */
export interface HandlerMetadata {
  /** The function that carries the method's metadata. */
  method: Method;
  custom: CustomParameter[];
  /** The parameters whose `@Payload` or `@Body` has pipes or a schema. */
  payloads: NestParameter[];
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

/** What Nest's `@Ctx()` gives. */
export function contextOf(_data: unknown, context: ExecutionContext): unknown {
  return context.switchToRpc().getContext();
}

/** Reads Nest's decorators on the method `name` of a class. Throws if one contradicts `bindings`. */
export function readHandlerMetadata(
  type: Type,
  name: string,
  bindings: readonly ParameterBinding[],
): HandlerMetadata {
  const method = decoratedMethod(type, name);
  const parameters = Reflect.getMetadata(ROUTE_ARGS_METADATA, type, name) as
    Record<string, NestParameter> | undefined;
  const custom: CustomParameter[] = [];
  const payloads: NestParameter[] = [];
  for (const [key, parameter] of Object.entries(parameters ?? {})) {
    const { index, data, pipes, schema } = parameter;
    const binding = bindings[index];
    if (key.includes(CUSTOM_ROUTE_ARGS_METADATA)) custom.push(parameter as CustomParameter);
    else if (binding?.source !== "params") continue;
    else if (key === `${CONTEXT_TYPE}:${index}` && data === undefined)
      custom.push({ ...parameter, factory: contextOf });
    else if (typeof data === "string" && data !== "" && binding.key === undefined) {
      throw new ServiceSchemaError(
        `Parameter ${index + 1} of ${type.name}.${name} would get all the params, although Nest's decorator asks for '${data}'. Add @Params("${data}").`,
      );
    } else if (key === `${PAYLOAD_TYPE}:${index}` && (pipes.length > 0 || schema !== undefined))
      payloads.push(parameter);
  }
  const enhancers = [type, method].flatMap((target) =>
    ENHANCER_KEYS.flatMap((key) => (Reflect.getMetadata(key, target) ?? []) as unknown[]),
  );
  const pipes = [...custom, ...payloads].flatMap((parameter) => parameter.pipes);
  const enhancerClasses = [...enhancers, ...pipes].filter(
    (enhancer): enhancer is Type => typeof enhancer === "function",
  );
  return { method, custom, payloads, enhancerClasses };
}
