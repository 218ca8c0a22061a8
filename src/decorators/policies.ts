import type { InterceptorSource } from "../core/interceptor";
import type { BulkheadPolicy, CircuitBreakerPolicy, RetryPolicy } from "../core/policies";
import { isRecord } from "../core/records";
import type { ActionFields, CachePolicy } from "../core/schema";
import {
  classOf,
  noteClass,
  noteEither,
  noteMethod,
  POLICY_DECORATORS,
  type PolicyField,
} from "./annotations";

/** A decorator for one method or, on a class, for all of its handlers. */
export type ClassOrMethodDecorator = ClassDecorator & MethodDecorator;

function policy(field: PolicyField, value: unknown, note = noteEither): ClassOrMethodDecorator {
  const name = POLICY_DECORATORS[field];
  return (target: object, key?: string | symbol) => {
    const { policies } = note(name, target, key);
    const refuse = (problem: string): void => {
      noteClass(classOf(name, target, key)).mistakes.push({ method: key?.toString(), problem });
    };
    if (value === undefined || value === null) refuse(`@${name} needs a value, but got ${value}.`);
    const earlier = policies.get(field);
    if (Array.isArray(earlier)) {
      policies.set(field, [value, earlier].flat());
      return;
    }
    if (earlier !== undefined) refuse(`keep only one @${name}.`);
    policies.set(field, value);
  };
}

function enabled(options: unknown): unknown {
  return isRecord(options) ? { ...options, enabled: options.enabled ?? true } : options;
}

/** Gives each attempt at a call `ms` milliseconds; 0 turns the timeout off. */
export function Timeout(ms: number): ClassOrMethodDecorator {
  return policy("timeout", ms);
}

/** Has callers repeat a call that failed. Options left out are the broker's `retryPolicy`. */
export function Retry(options: RetryPolicy = {}): ClassOrMethodDecorator {
  return policy("retryPolicy", enabled(options));
}

/** Limits the overlapping runs of each action or event handler that it applies to. */
export function Bulkhead(options: BulkheadPolicy = {}): ClassOrMethodDecorator {
  return policy("bulkhead", enabled(options));
}

/** Has callers stop calling a node on which the action keeps failing. */
export function CircuitBreaker(options: CircuitBreakerPolicy = {}): ClassOrMethodDecorator {
  return policy("circuitBreaker", enabled(options));
}

/** Answers when the action fails: a function of `(ctx, error)`, or the name of such a method. */
export function Fallback(fallback: NonNullable<ActionFields["fallback"]>): MethodDecorator {
  return policy("fallback", fallback, noteMethod);
}

/**
 * Caches the action's results. Without `keys`, the key holds all params and every `@Header` and
 * `@Meta` parameter. What the method reads through its `Context` is not seen: list that in `vary`.
 */
export function Cache(options: CachePolicy = {}): MethodDecorator {
  return policy("cache", enabled(options), noteMethod);
}

/** Evicts the cache keys that match once the action succeeds, before its caller is answered. */
export function CacheEvict(...patterns: string[]): MethodDecorator {
  return policy("cacheEvict", patterns.length === 0 ? undefined : patterns, noteMethod);
}

/** Runs interceptors around handlers, in the order written. Classes are built through DI. */
export function UseInterceptors(...interceptors: InterceptorSource[]): ClassOrMethodDecorator {
  return (target: object, key?: string | symbol) => {
    noteEither("UseInterceptors", target, key).interceptors.unshift(...interceptors);
  };
}
