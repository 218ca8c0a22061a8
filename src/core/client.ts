import type { Values } from "./records";

declare const hasDefault: unique symbol;

/**
 * The type of a DTO field that has a default, as in `limit: Defaulted<number> = 20`. The handler
 * sees a `T`, and a typed client may leave the field out.
 */
export type Defaulted<T> = T & { readonly [hasDefault]?: T };

declare const sentAs: unique symbol;

interface Typed {
  readonly "~standard": { readonly types?: { readonly input: unknown; readonly output: unknown } };
}

type TypesOf<S extends Typed> = NonNullable<S["~standard"]["types"]>;

/**
 * The type of params that a Standard Schema has checked, as in `query: Parsed<typeof Search>`. The
 * handler sees the schema's output, and a typed client sends its input.
 */
export type Parsed<S extends Typed> = TypesOf<S>["output"] & {
  readonly [sentAs]?: [TypesOf<S>["input"]];
};

type AnyFunction = (...args: never[]) => unknown;
type Primitive = string | number | boolean | bigint;
type Opaque =
  | AnyFunction
  | Date
  | RegExp
  | ArrayBufferView
  | ReadonlyMap<unknown, unknown>
  | ReadonlySet<unknown>;

type IsAny<T> = 0 extends 1 & T ? true : false;

/** The keys that a caller need not send: those with a default, and a DTO's methods. */
type Omissible<T> = {
  [K in keyof T]-?: IsAny<T[K]> extends true
    ? never
    : typeof hasDefault extends keyof T[K]
      ? K
      : T[K] extends AnyFunction
        ? K
        : never;
}[keyof T];

/** What a caller sends for a value that the handler receives as `T`. */
export type Input<T> = unknown extends T
  ? T
  : T extends unknown
    ? typeof sentAs extends keyof T
      ? T extends { readonly [sentAs]?: [infer Given] }
        ? Given
        : never
      : typeof hasDefault extends keyof T
        ? T extends { readonly [hasDefault]?: infer Bare }
          ? Input<Bare>
          : never
        : T extends Primitive | Opaque
          ? T
          : T extends readonly (infer Item)[]
            ? Item[] extends T
              ? readonly Input<Item>[]
              : T
            : T extends object
              ? Fields<T>
              : T
    : never;

type Fields<T> = [Omissible<T>] extends [never]
  ? { [K in keyof T]: Input<T[K]> }
  : { [K in keyof T as Exclude<K, Omissible<T>>]: Input<T[K]> } & {
      [K in keyof T as Extract<K, Omissible<T>>]?: Input<T[K]>;
    };

/** A `Context`, by its shape, as that class imports this file. */
interface ContextOf<P> {
  params: P;
  cachedResult: boolean;
  mcall: AnyFunction;
}

/**
 * Types cannot see decorators. A first parameter that is a primitive is most likely `@Params("key")`
 * or a header, so any object of params is accepted beside it.
 */
type Sent<P> = unknown extends P
  ? unknown
  : typeof sentAs extends keyof NonNullable<P>
    ? Input<P>
    : [NonNullable<P>] extends [Primitive]
      ? P | Values
      : Input<P>;

/** The params of a method with the parameters `A`. */
type ParamsOf<A extends unknown[]> = A extends []
  ? Record<string, never> | null | undefined
  : IsAny<A[0]> extends true
    ? unknown
    : NonNullable<A[0]> extends ContextOf<infer P>
      ? unknown extends P
        ? A extends [unknown, infer Second extends object, ...unknown[]]
          ? Input<Second>
          : unknown
        : Input<P>
      : Sent<A[0]>;

/** Params may be left out if `{}` would do, since that is how the handler reads none. */
type Call<P, Result, Options> = undefined extends P
  ? (params?: P, options?: Options) => Promise<Result>
  : Record<never, never> extends P
    ? [Extract<P, Primitive>] extends [never]
      ? (params?: P, options?: Options) => Promise<Result>
      : (params: P, options?: Options) => Promise<Result>
    : (params: P, options?: Options) => Promise<Result>;

/** Hooks, and `then`, which would make a client look like a promise. */
type NotAnAction = "created" | "started" | "stopped" | "dispose" | "then";

/** The proxy for a service's actions: each public method of `T` as `(params, options?)`. */
export type ClientFor<T, Options> = {
  readonly [
    K in keyof T as K extends NotAnAction | symbol ? never : T[K] extends AnyFunction ? K : never
  ]: T[K] extends (...args: infer A) => infer R ? Call<ParamsOf<A>, Awaited<R>, Options> : never;
};
