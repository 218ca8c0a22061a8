import { types } from "node:util";
import type { Values } from "../core/records";

/** What a binary format can carry besides JSON's values, bytes and dates. */
export interface Format {
  readonly name: string;
  /** Whether BigInts, sets, typed arrays and `undefined` in an array have a spelling of their own. */
  readonly rich: boolean;
}

/** Deepest nesting of objects and arrays. Reaching it is also how a cycle is noticed. */
const MAX_DEPTH = 512;

/** Keys that the encoders would take for the object's own machinery. */
const RESERVED = ["constructor", "toJSON", "hasOwnProperty"];

class Reducer {
  private readonly ancestors: object[] = [];

  constructor(private readonly format: Format) {}

  reduce(value: unknown): unknown {
    switch (typeof value) {
      case "object":
        return value === null ? null : this.reduceObject(value, true);
      case "bigint":
        if (this.format.rich) return value;
        throw new TypeError(`${this.format.name} cannot carry a BigInt. Send it as a string.`);
      case "function":
      case "symbol":
        return undefined;
      default:
        return value;
    }
  }

  private reduceObject(value: object, askToJSON: boolean): unknown {
    const prototype: unknown = Object.getPrototypeOf(value);
    const special = prototype !== Object.prototype && prototype !== Array.prototype;
    if (special) {
      if (types.isDate(value)) return Number.isNaN(+value) ? null : new Date(+value);
      if (types.isUint8Array(value))
        return Buffer.from(value.buffer, value.byteOffset, value.length);
      if (types.isAnyArrayBuffer(value)) return Buffer.from(value);
      if (types.isTypedArray(value)) return this.format.rich ? value : this.reduce([...value]);
      if (types.isBoxedPrimitive(value)) return this.reduce(value.valueOf());
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (askToJSON && typeof toJSON === "function") {
      const json: unknown = toJSON.call(value);
      return typeof json === "object" && json ? this.reduceObject(json, false) : this.reduce(json);
    }
    if (this.ancestors.push(value) > MAX_DEPTH) throw this.tooDeep();
    let result: unknown;
    if (Array.isArray(value)) result = this.reduceItems(value);
    else if (special && types.isSet(value)) result = this.reduceSet(value);
    else if (special && types.isMap(value)) result = this.reduceFields(fieldsOf(value));
    else result = this.reduceFields(value as Values);
    this.ancestors.pop();
    return result;
  }

  private reduceItems(items: Iterable<unknown>): unknown[] {
    const result: unknown[] = [];
    for (const item of items) {
      const reduced = this.reduce(item);
      result.push(this.format.rich ? reduced : (reduced ?? null));
    }
    return result;
  }

  private reduceSet(set: Set<unknown>): unknown {
    const items = this.reduceItems(set);
    return this.format.rich ? new Set(items) : items;
  }

  private reduceFields(fields: Values): unknown {
    const result: Values = {};
    let reserved = false;
    for (const key of Object.keys(fields)) {
      // Moleculer's MsgPack decoder throws away a whole packet that holds this key.
      const field = key === "__proto__" ? undefined : this.reduce(fields[key]);
      if (field === undefined) continue;
      result[key] = field;
      reserved ||= RESERVED.includes(key);
    }
    return reserved ? new Map(Object.entries(result)) : result;
  }

  private tooDeep(): Error {
    return new Set(this.ancestors).size < this.ancestors.length
      ? new TypeError("The value is circular: an object contains itself.")
      : new RangeError(`The value is nested more than ${MAX_DEPTH} levels deep.`);
  }
}

/** The entries of a `Map` as an object. Throws if a key is an object. */
export function fieldsOf(map: Map<unknown, unknown>): Values {
  for (const key of map.keys()) {
    if (Object(key) === key) throw new TypeError("A Map with objects as keys cannot be sent.");
  }
  return Object.fromEntries(map as Map<string, unknown>);
}

/**
 * Reduces a packet to what every decoder of the format reads alike. As in JSON, `toJSON` is obeyed,
 * and undefined fields and functions are left out. A `Map` becomes an object.
 */
export function portableValue(packet: object, format: Format): unknown {
  return new Reducer(format).reduce(packet);
}
