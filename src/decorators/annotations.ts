import "reflect-metadata";
import { ServiceSchemaError } from "../core/errors";
import type { InterceptorSource } from "../core/interceptor";
import { isRecord } from "../core/records";
import type { ParameterBinding } from "../core/schema";

/** The decorator behind each policy field of a schema. */
export const POLICY_DECORATORS = {
  timeout: "Timeout",
  retryPolicy: "Retry",
  bulkhead: "Bulkhead",
  circuitBreaker: "CircuitBreaker",
  fallback: "Fallback",
  cache: "Cache",
  cacheEvict: "CacheEvict",
} as const;

/** A schema field that a policy decorator sets. */
export type PolicyField = keyof typeof POLICY_DECORATORS;

/** What both a class and a method can be given. */
export interface SharedNotes {
  policies: Map<PolicyField, unknown>;
  interceptors: InterceptorSource[];
  /** Set by `@Unchecked`. */
  unchecked?: boolean;
}

/** What the decorators of one method said. */
export interface MethodNotes extends SharedNotes {
  actions: unknown[];
  /** For a schedule, `pattern` is its cron expression. */
  events: { pattern: unknown; options: unknown; isSchedule?: boolean }[];
  parameters: Map<number, ParameterBinding>;
}

/** What the decorators of one class said, without those of its base classes. */
export interface ClassNotes extends SharedNotes {
  service?: { options: unknown };
  methods: Map<string, MethodNotes>;
  /** Kept for `compileService`, so that a mistake fails the registration and not an import. */
  mistakes: { method?: string; problem: string }[];
}

/** A class as a decorator receives it; it may be abstract. */
export type Decorated = abstract new (...args: never[]) => unknown;

const notesByClass = new WeakMap<object, ClassNotes>();

/** The error for a mistake in a class or in one of its methods. */
export function mistake(
  target: { name: string },
  method: string | undefined,
  problem: string,
): ServiceSchemaError {
  const name = target.name || "An anonymous class";
  const place = method === undefined ? name : `${name}.${method}`;
  return new ServiceSchemaError(`${place}: ${problem}`, { class: target.name, method });
}

/** The notes of this very class, if any decorator made some. */
export function notesOf(target: object): ClassNotes | undefined {
  return notesByClass.get(target);
}

/** A class and its base classes, the most basic first. */
export function lineageOf(target: Decorated): Decorated[] {
  const base: unknown = Object.getPrototypeOf(target);
  const hasBase = typeof base === "function" && base.prototype !== undefined;
  return hasBase ? [...lineageOf(base as Decorated), target] : [target];
}

/** The parameter types that the compiler recorded for a constructor or for a method of `owner`. */
export function recordedTypes(owner: object, method?: string): unknown[] | undefined {
  return Reflect.getOwnMetadata("design:paramtypes", owner, method!) as unknown[] | undefined;
}

/** For each parameter of a method, the DTO class that the runner saw in its type, or null. */
export function mentionedClasses(owner: object, method: string): (string | null)[] {
  return (Reflect.getOwnMetadata("isomer:mentions", owner, method) ?? []) as (string | null)[];
}

/** The class that a decorator was applied to or within. Throws for a standard (TC39) decorator. */
export function classOf(decorator: string, target: object, key: unknown): Decorated {
  if (typeof key === "object" && key !== null) {
    const { name } = key as { name?: string | symbol };
    throw new ServiceSchemaError(
      `@${decorator} on '${String(name)}' was compiled as a standard decorator, which has no parameter types. Set "experimentalDecorators" and "emitDecoratorMetadata" to true in tsconfig.json.`,
    );
  }
  return (typeof target === "function" ? target : target.constructor) as Decorated;
}

/**
 * Throws if a decorator's first argument is a class or a prototype, as it is when the parentheses
 * are missing. Only a type check would notice otherwise, and the runner makes none.
 */
export function requireParentheses(decorator: string, argument: unknown): void {
  const target: unknown = isRecord(argument) ? argument.constructor : argument;
  if (typeof target !== "function" || target.prototype === undefined) return;
  if (argument !== target && argument !== target.prototype) return;
  throw mistake(target, undefined, `@${decorator} lacks its parentheses. Write @${decorator}(…).`);
}

/** The notes of a class, for a decorator to add to. */
export function noteClass(target: Decorated): ClassNotes {
  let notes = notesByClass.get(target);
  if (notes === undefined) {
    notes = { policies: new Map(), interceptors: [], methods: new Map(), mistakes: [] };
    notesByClass.set(target, notes);
  }
  return notes;
}

/** Notes that say nothing yet. */
export function emptyMethodNotes(): MethodNotes {
  return { policies: new Map(), interceptors: [], actions: [], events: [], parameters: new Map() };
}

function misplacement(target: object, key: unknown): string | undefined {
  if (key === undefined) return "belongs on a method, not on a class or its constructor. Move it.";
  if (typeof key !== "string") return "needs a method whose name is a string. Rename it.";
  if (typeof target === "function") return "cannot be used on a static method. Remove 'static'.";
  if (typeof Object.getOwnPropertyDescriptor(target, key)?.value !== "function") {
    return `cannot be used on a property or an accessor. Write it as a method: ${key}() { … }`;
  }
  return undefined;
}

/** The notes of a method, for a decorator to add to. A wrong place is noted as a mistake. */
export function noteMethod(decorator: string, target: object, key?: string | symbol): MethodNotes {
  const { methods, mistakes } = noteClass(classOf(decorator, target, key));
  const method = key === undefined ? undefined : String(key);
  const problem = misplacement(target, key);
  if (problem !== undefined) {
    mistakes.push({ method, problem: `@${decorator} ${problem}` });
    return emptyMethodNotes();
  }
  if (!methods.has(method!)) methods.set(method!, emptyMethodNotes());
  return methods.get(method!)!;
}

/** The notes of whichever a decorator is on, a class or a method. */
export function noteEither(decorator: string, target: object, key?: string | symbol): SharedNotes {
  return key === undefined ? noteClass(target as Decorated) : noteMethod(decorator, target, key);
}
