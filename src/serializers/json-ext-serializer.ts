import { types } from "node:util";
import { BrokerOptionsError } from "../core/errors";
import { isRecord, type Values } from "../core/records";
import type { Serializer } from "../core/serializer";
import { fieldsOf } from "./portable-value";

/** A type of the user's that travels as text behind `[[prefix]]`. */
interface CustomType {
  prefix: string;
  check(value: unknown, key: string, holder: object): unknown;
  serialize(value: never, key: string, holder: object): string;
  deserialize(text: string, key: string): unknown;
}

/** Each set or map is JSON inside a string, so every further level doubles its backslashes. */
const MAX_NESTED_COLLECTIONS = 12;

/** Reading a BigInt takes more than linear time. */
const MAX_DIGITS = 100_000;

const OWN_PREFIXES = ["BI", "DT", "BF", "RE", "ST", "MP", "ES"];

function isCustomType(value: unknown): value is CustomType {
  if (!isRecord(value) || typeof value.prefix !== "string") return false;
  const methods = [value.check, value.serialize, value.deserialize];
  return !OWN_PREFIXES.includes(value.prefix) && methods.every((it) => typeof it === "function");
}

function digits(text: string): string {
  if (text.length <= MAX_DIGITS) return text;
  throw new RangeError(`A BigInt has more than ${MAX_DIGITS} digits.`);
}

/** JSON that spells BigInts, dates, bytes, regular expressions, sets and maps as Moleculer does. */
export class JsonExtSerializer implements Serializer {
  /** The settings that `{ type, options }` may hold. */
  static readonly settings: readonly string[] = ["customs"];
  private readonly customs: readonly CustomType[];

  /** `customs` lists further types, each as `{ prefix, check, serialize, deserialize }`. */
  constructor({ customs = [] }: { customs?: readonly CustomType[] } = {}) {
    if (!Array.isArray(customs) || !customs.every(isCustomType)) {
      throw new BrokerOptionsError(
        `JSONExt's 'customs' must be a list of { prefix, check, serialize, deserialize }, with prefixes other than ${OWN_PREFIXES.join(", ")}.`,
      );
    }
    this.customs = customs;
  }

  serialize(packet: object): Buffer {
    return Buffer.from(this.write(packet, []));
  }

  deserialize(data: Buffer): unknown {
    return this.read(data.toString());
  }

  /** `outer` are the sets and maps that `root` lies in. */
  private write(root: unknown, outer: readonly object[]): string {
    const spell = this.spell.bind(this);
    return JSON.stringify(root, function (this: Values, key: string, json: unknown) {
      return spell(this, key, json, outer);
    });
  }

  /** `json` is the field after its `toJSON`. */
  private spell(holder: Values, key: string, json: unknown, outer: readonly object[]): unknown {
    if (json === null || json === undefined) return json;
    const original = holder[key];
    const isOwnType =
      typeof original === "bigint" ||
      (original !== json && (types.isDate(original) || types.isUint8Array(original)));
    const value = isOwnType ? original : json;
    if (typeof value === "bigint") return `[[BI]]${digits(String(value))}`;
    const text = typeof value === "object" ? this.spellObject(value, outer) : undefined;
    if (text !== undefined) return text;
    for (const custom of this.customs) {
      if (!custom.check(original, key, holder)) continue;
      return `[[${custom.prefix}]]${custom.serialize(original as never, key, holder)}`;
    }
    const plain = value instanceof String ? value.valueOf() : value;
    return typeof plain === "string" && plain.startsWith("[[") ? `[[ES]]${plain}` : plain;
  }

  private spellObject(value: object, outer: readonly object[]): string | undefined {
    if (Object.getPrototypeOf(value) === Object.prototype || Array.isArray(value)) return undefined;
    if (types.isDate(value)) return `[[DT]]${value.getTime()}`;
    if (types.isRegExp(value)) return `[[RE]]${value.flags}|${value.source}`;
    if (types.isUint8Array(value)) {
      return `[[BF]]${Buffer.from(value.buffer, value.byteOffset, value.length).toString("base64")}`;
    }
    if (!types.isSet(value) && !types.isMap(value)) return undefined;
    if (outer.includes(value)) throw new TypeError("The value is circular: it contains itself.");
    if (outer.length >= MAX_NESTED_COLLECTIONS) {
      throw new RangeError(`Sets and maps are nested more than ${outer.length} levels deep.`);
    }
    return types.isSet(value)
      ? `[[ST]]${this.write([...value], [...outer, value])}`
      : `[[MP]]${this.write(fieldsOf(value), [...outer, value])}`;
  }

  private read(json: string): unknown {
    // A reviver makes parsing several times slower.
    if (!json.includes('"[[')) return JSON.parse(json);
    return JSON.parse(json, (key, value: unknown) =>
      typeof value === "string" && value.startsWith("[[") ? this.revive(value, key) : value,
    );
  }

  private revive(spelled: string, key: string): unknown {
    const end = spelled.indexOf("]]");
    if (end === -1) return spelled;
    const [prefix, text] = [spelled.slice(2, end), spelled.slice(end + 2)];
    switch (prefix) {
      case "ES":
        return text;
      case "BI":
        return BigInt(digits(text));
      case "DT":
        return new Date(Number(text));
      case "BF":
        return Buffer.from(text, "base64");
      case "RE":
        return new RegExp(text.slice(text.indexOf("|") + 1), text.split("|", 1)[0]);
      case "ST":
        return new Set(this.read(text) as unknown[]);
      case "MP":
        return new Map(Object.entries(this.read(text) as Values));
    }
    const custom = this.customs.find((each) => each.prefix === prefix);
    return custom === undefined ? spelled : custom.deserialize(text, key);
  }
}
