// What the package exports as `Utils`.
import { randomUUID } from "node:crypto";
import { mkdirSync } from "node:fs";
import { hostname } from "node:os";
import { types } from "node:util";
import { ipAddresses } from "../../core/node-facts";
import { isPlainObject as isLiteral, isThenable } from "../../core/records";
import { eventMatcher, type Matcher } from "../../core/wildcard";
import type { Fields, Loose, LooseFunction } from "./loose";

export { polyfillPromise } from "./promise-helpers";

/** Compiled patterns that are remembered; past it the memory starts afresh. */
const MAX_MATCHERS = 10_000;

const TIME_UNITS = Object.entries({ h: 3_600_000, m: 60_000, s: 1000, ms: 1, μs: 1e-3, ns: 1e-6 });
const BYTE_PREFIXES = "kmgtp";

const matchers = new Map<string, Matcher>();
const deprecated = new Set<unknown>();

/** Whether `value` is a function or a class. */
export function isFunction(value: unknown): value is LooseFunction {
  return typeof value === "function";
}

/** Whether `value` is a string, boxed or not. */
export function isString(value: unknown): value is string {
  return typeof value === "string" || value instanceof String;
}

/** Whether `value` is an object or an array. */
export function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !isString(value);
}

/** Whether `value` is an object literal. */
export function isPlainObject(value: unknown): value is Fields {
  return isLiteral(value);
}

/** Whether `value` is a valid date. */
export function isDate(value: unknown): value is Date {
  return types.isDate(value) && !Number.isNaN(value.getTime());
}

/** Whether `value` can be awaited. */
export function isPromise(value: unknown): value is Promise<Loose> {
  return isThenable(value);
}

/** Removes one level of nesting. */
export function flatten<T>(items: ArrayLike<T | readonly T[]>): T[] {
  return Array.from(items).flat() as T[];
}

/** The items without repeats. */
export function uniq<T>(items: Iterable<T>): T[] {
  return Array.from(new Set(items));
}

/** Removes the first `item` from `items` itself, and returns that. */
export function removeFromArray<T>(items: T[], item: T): T[] {
  const at = items?.indexOf(item) ?? -1;
  if (at >= 0) items.splice(at, 1);
  return items;
}

/** Milliseconds in their largest whole unit, such as `"2s"`. */
export function humanize(ms?: number | null): string {
  if (ms === undefined || ms === null) return "?";
  const unit = TIME_UNITS.find(([, size]) => ms / size >= 1);
  return unit ? `${Math.floor(ms / unit[1])}${unit[0]}` : "now";
}

/** A random UUID. */
export function generateToken(): string {
  return randomUUID();
}

/** The default node ID: host name and process ID. */
export function getNodeID(): string {
  return `${hostname().toLowerCase()}-${process.pid}`;
}

/** This machine's IPv4 addresses; the loopback ones only if it has no others. */
export function getIpList(): string[] {
  return ipAddresses();
}

/** `Promise.all`, or `Promise.allSettled` if `settled`. */
export function promiseAllControl(
  promises: readonly unknown[],
  settled = false,
  P: PromiseConstructor = Promise,
): Promise<Loose[]> {
  return settled ? P.allSettled(promises) : P.all(promises);
}

/** Makes the next `require` of this file load it anew. */
export function clearRequireCache(filename: string): void {
  delete require.cache[filename];
}

/** Whether a name fits a pattern: `*` stays within a segment, `**` does not, `?` is one character. */
export function match(text: string, pattern: string): boolean {
  let matches = matchers.get(pattern);
  if (matches === undefined) {
    if (matchers.size >= MAX_MATCHERS) matchers.clear();
    matchers.set(pattern, (matches = eventMatcher(pattern)));
  }
  return matches(text);
}

/** Prints a warning, once for each `subject`. */
export function deprecate(subject: unknown, message = String(subject)): void {
  if (deprecated.size < deprecated.add(subject).size)
    console.warn(`DeprecationWarning: ${message}`);
}

/** A JSON copy without repeated objects, and with a label for each list over `maxSafeObjectSize`. */
export function safetyObject(
  root: unknown,
  options?: { maxSafeObjectSize?: number | null },
): Loose {
  const limit = options?.maxSafeObjectSize || Infinity;
  const seen = new Set<unknown>();
  const text = JSON.stringify(root, (_key, value: unknown) => {
    if (typeof value === "bigint") return String(value);
    if (!isObject(value)) return value;
    const size = [value.length, value.size].find((each) => each > limit);
    if (size !== undefined) return `[${value.constructor?.name ?? "object"} ${size}]`;
    return seen.size < seen.add(value).size ? value : undefined;
  });
  return text === undefined ? undefined : JSON.parse(text);
}

/** Sets a value by its dotted path, making the objects on the way. */
export function dotSet<T extends object>(root: T, path: string, value: unknown): T {
  const keys = path.split(".");
  if (keys.includes("__proto__")) throw new Error("A path may not go through '__proto__'.");
  const last = keys.pop()!;
  let holder = root as Fields;
  for (const key of keys) {
    const next = (Object.hasOwn(holder, key) ? holder[key] : undefined) ?? (holder[key] = {});
    if (typeof next !== "object") throw new Error(`'${key}' in '${path}' is not an object.`);
    holder = next;
  }
  holder[last] = value;
  return root;
}

/** Makes a folder, with its parents. */
export function makeDirs(path: string): void {
  mkdirSync(path, { recursive: true });
}

/** The bytes in a size such as `"1.5kb"`; null if it is none. */
export function parseByteString(size: unknown): number | null {
  if (typeof size === "number") return Number.isNaN(size) ? null : size;
  if (typeof size !== "string") return null;
  const [, amount, prefix] = /^([-+]?\d+(?:\.\d+)?) *([kmgtp])b$/.exec(size.toLowerCase()) ?? [];
  if (!prefix) return parseByteString(parseInt(size, 10));
  return Math.floor(Number(amount) * 1024 ** (BYTE_PREFIXES.indexOf(prefix) + 1));
}

/** The name of a class, or of an instance's class. */
export function getConstructorName(value: Loose): string | undefined {
  return value?.prototype?.constructor?.name || value?.constructor?.name || undefined;
}

/** Whether a class or an instance descends from a class of the name that `Base` has. */
export function isInheritedClass(value: object, Base: object): boolean {
  const parent: object | null = Object.getPrototypeOf(value);
  if (parent === null) return false;
  return getConstructorName(parent) === getConstructorName(Base) || isInheritedClass(parent, Base);
}

/** A random number between two bounds. */
export function random(from = 1, to = 0): number {
  return Math.min(from, to) + Math.random() * Math.abs(from - to);
}

/** A random whole number between two bounds, which count too. */
export function randomInt(from = 1, to = 0): number {
  return Math.floor(random(Math.ceil(Math.min(from, to)), Math.floor(Math.max(from, to)) + 1));
}
