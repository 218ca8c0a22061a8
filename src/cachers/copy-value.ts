import { types } from "node:util";
import type { Values } from "../core/records";
import { isStream } from "../core/streams";

/** Deepest nesting that is copied. */
const MAX_DEPTH = 1000;

// Past either bound the value may be circular, or hold one object many times over.
const QUICK_DEPTH = 64;
const QUICK_OBJECTS = 100_000;

const GAVE_UP = Symbol("gave up");
let quickObjectsLeft = 0;

/** Copies a tree of literals, arrays and dates without remembering what it has seen. */
function copyQuickly(value: object, depth: number): unknown {
  if (depth > QUICK_DEPTH || --quickObjectsLeft < 0) return GAVE_UP;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) {
    // Spreading makes a key `__proto__` an own field, which assigning then leaves as one.
    const copy: Values = { ...value };
    for (const key in copy) {
      const field = copy[key];
      if (typeof field === "function") return GAVE_UP;
      if (typeof field !== "object" || field === null) continue;
      if ((copy[key] = copyQuickly(field, depth + 1)) === GAVE_UP) return GAVE_UP;
    }
    return copy;
  }
  if (prototype === Array.prototype) {
    const copy = (value as unknown[]).slice();
    for (let at = 0; at < copy.length; at++) {
      const item = copy[at];
      if (typeof item === "function") return GAVE_UP;
      if (typeof item !== "object" || item === null) continue;
      if ((copy[at] = copyQuickly(item, depth + 1)) === GAVE_UP) return GAVE_UP;
    }
    return copy;
  }
  return prototype === Date.prototype ? new Date((value as Date).getTime()) : GAVE_UP;
}

// Private fields, as written or as compilers lower them, and the slots of built-in classes.
const HIDDEN_STATE = /\.#[\w$]|class_?private_?field|__privateGet|\{\s*\[native code\]\s*\}\s*$/i;
const COPIED_BUILT_INS = /^(Object|Array|Map|Set|Date|RegExp|\w*Error)$/;
const hidesStateByPrototype = new WeakMap<object, boolean>();

/** Whether instances keep state that reflection cannot reach, so that a copy would be broken. */
export function hidesState(prototype: object | null): boolean {
  if (prototype === null) return false;
  let hides = hidesStateByPrototype.get(prototype);
  if (hides === undefined) {
    const Class: unknown = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
    const source = typeof Class === "function" ? Function.prototype.toString.call(Class) : "";
    const known = source.startsWith("function") && COPIED_BUILT_INS.test(nameOf(prototype));
    hides =
      (!known && HIDDEN_STATE.test(source)) ||
      (source === "" && Object.hasOwn(prototype, Symbol.toStringTag)) ||
      hidesState(Object.getPrototypeOf(prototype) as object | null);
    hidesStateByPrototype.set(prototype, hides);
  }
  return hides;
}

function nameOf(value: object): string {
  return (value.constructor as { name?: string } | undefined)?.name ?? "Object";
}

function refusal(what: string): Error {
  return new TypeError(`${what} cannot be copied. Return plain data instead.`);
}

/** A copy of a built-in value that holds no other objects, if `value` is one. */
function copyLeaf(value: object): object | undefined {
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (types.isTypedArray(value)) return value.slice();
  if (types.isArrayBuffer(value)) return value.slice(0);
  if (types.isDataView(value)) {
    return new DataView(value.buffer.slice(0), value.byteOffset, value.byteLength);
  }
  if (value instanceof URL) return new URL(value.href);
  if (value instanceof URLSearchParams) return new URLSearchParams(value);
  return types.isBoxedPrimitive(value) ? (Object(value.valueOf()) as object) : undefined;
}

/** An object of the same kind and class, without the fields and members. */
function shellOf(value: object): object {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (hidesState(prototype))
    throw refusal(`An instance of ${nameOf(value)} has private state, so it`);
  let shell: object;
  if (Array.isArray(value)) shell = [];
  else if (types.isMap(value)) shell = new Map();
  else if (types.isSet(value)) shell = new Set();
  else if (types.isDate(value)) shell = new Date(value.getTime());
  else if (types.isRegExp(value)) shell = new RegExp(value);
  else if (types.isNativeError(value)) shell = new Error();
  else return Object.create(prototype) as object;
  return Object.setPrototypeOf(shell, prototype) as object;
}

function copyCarefully(value: unknown, copies: Map<object, object>, depth: number): unknown {
  if (typeof value === "function") throw refusal("A function");
  if (typeof value !== "object" || value === null) return value;
  const known = copies.get(value);
  if (known) return known;
  if (depth > MAX_DEPTH) throw refusal(`A value nested more than ${MAX_DEPTH} levels deep`);
  if (isStream(value)) throw refusal("A stream");
  const leaf = copyLeaf(value);
  const copy = leaf ?? shellOf(value);
  copies.set(value, copy);
  if (leaf) return leaf;
  const inner = (member: unknown): unknown => copyCarefully(member, copies, depth + 1);
  if (types.isMap(value)) {
    for (const [key, item] of value) Map.prototype.set.call(copy, inner(key), inner(item));
  } else if (types.isSet(value)) {
    for (const item of value) Set.prototype.add.call(copy, inner(item));
  }
  for (const key of Reflect.ownKeys(value)) {
    const field: unknown = Reflect.get(value, key);
    // Some libraries, such as decimal.js, keep the class in a field of each instance.
    const isClass = key === "constructor" && typeof field === "function";
    Object.defineProperty(copy, key, {
      value: isClass ? field : inner(field),
      enumerable: Object.prototype.propertyIsEnumerable.call(value, key),
      writable: true,
      configurable: Object.getOwnPropertyDescriptor(copy, key)?.configurable ?? true,
    });
  }
  return copy;
}

/**
 * A deep copy that shares no object with `value`. Classes and cycles are kept, and getters are read
 * once. It throws for functions, streams, promises and instances with private fields.
 */
export function copyValue<T>(value: T): T {
  if (typeof value === "object" && value !== null) {
    quickObjectsLeft = QUICK_OBJECTS;
    const copy = copyQuickly(value, 0);
    if (copy !== GAVE_UP) return copy as T;
  } else if (typeof value !== "function") return value;
  return copyCarefully(value, new Map(), 0) as T;
}
