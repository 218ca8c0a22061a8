import { types } from "node:util";
import { isPlainObject } from "../core/records";
import { isStreamable } from "../core/streams";

/** The kind that no serializer can carry. */
export const STREAM = "a stream";

/** What all objects of one prototype are. With `ifBare`, only those that have no field. */
interface Family {
  readonly kind: string | undefined;
  readonly ifBare?: boolean;
  /** Whether serializers go by the kind even though the object has `toJSON`. */
  readonly overridesToJSON?: boolean;
}

const ORDINARY: Family = { kind: undefined };
const DATE: Family = { kind: "a Date", overridesToJSON: true };
const BYTES: Family = { kind: "bytes", overridesToJSON: true };

const families = new WeakMap<object, Family>();

const named = (name: string): string => `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;

function hasMethods(prototype: object): boolean {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  if (parent === null) return false;
  return Reflect.ownKeys(prototype).some((key) => key !== "constructor") || hasMethods(parent);
}

function familyOf(value: object, prototype: object): Family {
  if (Array.isArray(value) || isPlainObject(value)) return ORDINARY;
  if (types.isDate(value)) return DATE;
  if (types.isUint8Array(value)) return BYTES;
  if (isStreamable(value)) return { kind: STREAM };
  if (types.isNativeError(value) || value instanceof Error) return { kind: "an Error" };
  if (types.isBoxedPrimitive(value)) return { kind: "a boxed primitive" };
  const tag = Object.prototype.toString.call(value).slice("[object ".length, -1);
  const isBuiltIn =
    types.isSet(value) || types.isMap(value) || types.isPromise(value) || types.isTypedArray(value);
  if (isBuiltIn) return { kind: named(tag) };
  // An object with methods and no fields keeps its state where no serializer can read it.
  if (!hasMethods(prototype)) return ORDINARY;
  const name = tag === "Object" ? value.constructor?.name : tag;
  return { kind: name ? named(name) : "an object with private state", ifBare: true };
}

function kindOfObject(value: object): string | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return undefined;
  let family = families.get(prototype);
  if (family === undefined) families.set(prototype, (family = familyOf(value, prototype)));
  if (family === DATE && Number.isNaN(+value)) return "an invalid Date";
  if (family.kind === undefined || family.overridesToJSON) return family.kind;
  if (typeof (value as { toJSON?: unknown }).toJSON === "function") return undefined;
  if (family.ifBare && Object.keys(value).length > 0) return undefined;
  if (family.kind === "a Map") {
    for (const key of (value as Map<unknown, unknown>).keys()) {
      if (typeof key !== "string") return "a Map whose keys are not strings";
    }
  }
  return family.kind;
}

/** Whether `text` has half of a surrogate pair, which UTF-8 cannot spell. */
export function isIllFormed(text: string): boolean {
  return !(text as unknown as { isWellFormed(): boolean }).isWellFormed();
}

/**
 * What a message calls a value that JSON has no spelling for, such as `"a Set"`. Undefined for any
 * other. A serializer treats all values of one kind alike.
 */
export function kindOf(value: unknown): string | undefined {
  switch (typeof value) {
    case "object":
      return value === null ? undefined : kindOfObject(value);
    case "string":
      return isIllFormed(value) ? "text with half of a surrogate pair" : undefined;
    case "number":
      return Number.isFinite(value) ? undefined : String(value);
    case "bigint":
      return "toJSON" in BigInt.prototype ? undefined : "a BigInt";
    case "boolean":
      return undefined;
    case "undefined":
      return "undefined";
    default:
      return `a ${typeof value}`;
  }
}
