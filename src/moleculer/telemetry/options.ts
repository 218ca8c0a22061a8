import { BrokerOptionsError } from "../common/errors";
import { isPlainObject, type Values } from "../../core/records";

/** Options as a user gives them: everything may be left out, also one level down. */
export type Given<T> = {
  [K in keyof T]?: T[K] extends readonly unknown[] | ((...args: never[]) => unknown)
    ? T[K]
    : T[K] extends object
      ? Partial<T[K]>
      : T[K];
};

/** A copy of `given`, with `defaults` where it has undefined. Objects merge, and lists do not. */
export function withDefaults<T>(given: object | null | undefined, defaults: Partial<T>): T {
  const result: Values = { ...given };
  for (const [key, fallback] of Object.entries(defaults)) {
    const value = result[key];
    if (value === undefined) result[key] = fallback;
    else if (isPlainObject(value) && isPlainObject(fallback)) {
      result[key] = withDefaults(value, fallback);
    }
  }
  return result as T;
}

/** Refuses an address that no upload could reach. The message leaves it out: it may hold a key. */
export function checkURL(option: string, url: string): void {
  if (URL.canParse(url) && /^https?:$/.test(new URL(url).protocol)) return;
  throw new BrokerOptionsError(`${option} must be a URL that begins with http:// or https://.`);
}
