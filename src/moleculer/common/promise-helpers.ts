import { TimeoutError } from "./errors";
import type { Fields, Loose, LooseFunction } from "./loose";

/** A promise class with the helpers that a broker adds to it. */
export interface PromiseWithHelpers extends PromiseConstructor {
  /** Resolves after `ms` milliseconds. */
  delay<T = null>(ms: number): Promise<T>;
  /** Makes `work` always return a promise. */
  method(work: LooseFunction): (...args: Loose[]) => Promise<Loose>;
  /** Maps the items one after the other. */
  mapSeries<T, R>(items: readonly T[], map: (item: T, index: number) => R): Promise<Awaited<R>[]>;
}

/** `work` as a function that always returns a promise of the class `P`. */
export function promising(
  P: PromiseConstructor,
  work: LooseFunction,
): (...args: Loose[]) => Promise<Loose> {
  return function (this: unknown, ...args) {
    try {
      return P.resolve(work.apply(this, args));
    } catch (error) {
      return P.reject(error);
    }
  };
}

/** Adds `method`, `delay`, `mapSeries` and `timeout` to a promise class that lacks them. */
export function polyfillPromise(P: PromiseConstructor): void {
  const statics = P as unknown as Fields;
  const members = P.prototype as unknown as Fields;
  const delay = (ms: number, value: unknown): Promise<unknown> =>
    new P((resolve) => setTimeout(() => resolve(value), Number(ms)));

  statics.method ??= (work: LooseFunction) => promising(P, work);
  statics.delay ??= (ms: number) => delay(ms, null);
  statics.mapSeries ??= (items: unknown[], map: LooseFunction) =>
    P.resolve().then(async () => {
      const results: unknown[] = [];
      for (const item of items) results.push(await map(item, results.length));
      return results;
    });
  members.delay ??= function (this: Promise<unknown>, ms: number) {
    return this.then((value) => delay(ms, value));
  };
  members.timeout ??= function (this: Promise<unknown>, ms: number, message?: string) {
    return new P((resolve, reject) => {
      const timer = setTimeout(() => reject(new TimeoutError(message)), Number(ms));
      void this.then(resolve, reject).then(() => clearTimeout(timer));
    });
  };
}
