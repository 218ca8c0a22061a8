/** An object with unknown fields. */
export type Values = Record<string, unknown>;

/** Whether `value` is an object literal, and no list or instance of a class. */
export function isPlainObject(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || prototype === Object.prototype;
}

/** No value, one or several, as a list. */
export function toList<T>(value: T | readonly T[] | null | undefined): T[] {
  return [value ?? []].flat() as T[];
}
