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
  requireParentheses,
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

/** A policy whose options are all optional, and which its decorator turns on. */
function enabled(field: PolicyField, options: unknown, note = noteEither): ClassOrMethodDecorator {
  requireParentheses(POLICY_DECORATORS[field], options);
  const value = isRecord(options) ? { ...options, enabled: options.enabled ?? true } : options;
  return policy(field, value, note);
}

/** Gives each attempt at a call `ms` milliseconds; 0 turns the timeout off. */
export function Timeout(ms: number): ClassOrMethodDecorator {
  return policy("timeout", ms);
}

/** Has callers repeat a call that failed. Options left out are the broker's `retryPolicy`. */
export function Retry(options: RetryPolicy = {}): ClassOrMethodDecorator {
  return enabled("retryPolicy", options);
}

/** Limits the overlapping runs of each action or event handler that it applies to. */
export function Bulkhead(options: BulkheadPolicy = {}): ClassOrMethodDecorator {
  return enabled("bulkhead", options);
}

/** Has callers stop calling a node on which the action keeps failing. */
export function CircuitBreaker(options: CircuitBreakerPolicy = {}): ClassOrMethodDecorator {
  return enabled("circuitBreaker", options);
}

/** Answers when the action fails: a function of `(ctx, error)`, or the name of such a method. */
export function Fallback(fallback: NonNullable<ActionFields["fallback"]>): MethodDecorator {
  return policy("fallback", fallback, noteMethod);
}

/**
 * Caches the action's results. Without `keys`, the key holds all params and every `@Header` and
 * `@Meta` parameter. List in `vary` what else the answer depends on, or in `shared` if it does not.
 */
export function Cache(options: CachePolicy = {}): MethodDecorator {
  return enabled("cache", options, noteMethod);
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
