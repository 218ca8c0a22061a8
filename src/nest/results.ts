import { isObservable, lastValueFrom } from "rxjs";

/** An observable's last value, as Nest's handlers may return one; any other result as it is. */
export function lastValueOf(result: unknown): unknown {
  return isObservable(result) ? lastValueFrom(result, { defaultValue: undefined }) : result;
}

/** Whether `value` can be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === "function";
}
