import { types } from "node:util";
import { copyValue } from "./copy-value";
import { knownByName, nameOfKnown } from "./known-classes";

// A graph is a list of objects, the root first. A value in it is a JSON primitive, `[index]` for an
// object of the list, or `[kind, text]` for a primitive that JSON lacks.
type Value = string | number | boolean | null | [index: number] | [kind: string, text: string];
type Field = [key: Value, value: Value, isHidden?: 1];

interface Node {
  kind: string;
  /** The name of its prototype, null for none. Absent for the kinds in `LEAVES`. */
  of?: string | null;
  content?: Value[];
  fields?: Field[];
}

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): string =>
  Buffer.from(buffer, byteOffset, byteLength).toString("base64");

const bufferFrom = (text: unknown): ArrayBuffer =>
  new Uint8Array(Buffer.from(text as string, "base64")).buffer;

/** Objects that hold no other object, each made from one primitive. */
const LEAVES: Readonly<Record<string, (content: unknown) => object>> = {
  Buffer: (text) => Buffer.from(text as string, "base64"),
  ArrayBuffer: bufferFrom,
  URL: (text) => new URL(text as string),
  URLSearchParams: (text) => new URLSearchParams(text as string),
  Boxed: (primitive) => Object(primitive) as object,
};

const VIEW = /^(DataView|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/;

function asLeaf(value: object): [kind: string, content: unknown] | undefined {
  if (Buffer.isBuffer(value)) return ["Buffer", bytesOf(value)];
  if (ArrayBuffer.isView(value)) {
    return [Object.prototype.toString.call(value).slice(8, -1), bytesOf(value)];
  }
  if (types.isArrayBuffer(value)) return ["ArrayBuffer", bytesOf(new Uint8Array(value))];
  if (value instanceof URL) return ["URL", value.href];
  if (value instanceof URLSearchParams) return ["URLSearchParams", String(value)];
  return types.isBoxedPrimitive(value) ? ["Boxed", value.valueOf()] : undefined;
}

function asShell(value: object): [kind: string, content: unknown[]] {
  if (Array.isArray(value)) return ["Array", []];
  if (types.isMap(value)) return ["Map", [...Map.prototype.entries.call(value)].flat()];
  if (types.isSet(value)) return ["Set", [...Set.prototype.values.call(value)]];
  if (types.isDate(value)) return ["Date", [value.getTime()]];
  if (types.isRegExp(value)) return ["RegExp", [value.source, value.flags]];
  return [types.isNativeError(value) ? "Error" : "Object", []];
}

/** Describes, as JSON can hold it, exactly the copy that `copyValue` makes. It throws where that does. */
export function toGraph(root: object): unknown {
  const objects: object[] = [copyValue(root)];
  const indexes = new Map([[objects[0]!, 0]]);
  const spell = (value: unknown): Value => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (typeof value === "number") {
      if (Object.is(value, -0)) return ["number", "-0"];
      return Number.isFinite(value) ? value : ["number", String(value)];
    }
    if (typeof value === "bigint") return ["bigint", String(value)];
    if (value === undefined) return ["undefined", ""];
    if (typeof value === "symbol") {
      const key = Symbol.keyFor(value);
      return key === undefined ? ["known", nameOfKnown(value)] : ["symbol", key];
    }
    if (typeof value === "function") return ["known", nameOfKnown(value)];
    if (!indexes.has(value)) indexes.set(value, objects.push(value) - 1);
    return [indexes.get(value)!];
  };
  const nodes: Node[] = [];
  // The list grows as it is walked.
  for (const object of objects) {
    const leaf = asLeaf(object);
    if (leaf) {
      nodes.push({ kind: leaf[0], content: [spell(leaf[1])] });
      continue;
    }
    const [kind, content] = asShell(object);
    const prototype = Object.getPrototypeOf(object) as object | null;
    const fields = Reflect.ownKeys(object).map((key): Field => {
      const field: Field = [spell(key), spell(Reflect.get(object, key))];
      if (!Object.prototype.propertyIsEnumerable.call(object, key)) field.push(1);
      return field;
    });
    const node: Node = { kind, of: prototype && nameOfKnown(prototype), fields };
    if (content.length > 0) node.content = content.map(spell);
    nodes.push(node);
  }
  return nodes;
}

function readPrimitive(value: Value | undefined): unknown {
  if (!Array.isArray(value)) return value;
  const [kind, text = ""] = value;
  if (kind === "undefined") return undefined;
  if (kind === "number") return Number(text);
  if (kind === "bigint") return BigInt(text);
  if (kind === "symbol") return Symbol.for(text);
  if (kind === "known") return knownByName(text);
  throw new TypeError("unknown kind");
}

function create({ kind, content = [] }: Node): object {
  if (kind === "Object") return {};
  if (kind === "Array") return [];
  if (kind === "Map") return new Map();
  if (kind === "Set") return new Set();
  if (kind === "Error") return new Error();
  const first = readPrimitive(content[0]);
  if (kind === "Date") return new Date(first as number);
  if (kind === "RegExp") return new RegExp(first as string, content[1] as string);
  if (Object.hasOwn(LEAVES, kind)) return LEAVES[kind]!(first);
  if (!VIEW.test(kind)) throw new TypeError("unknown kind");
  const View = Reflect.get(globalThis, kind) as new (buffer: ArrayBuffer) => object;
  return new View(bufferFrom(first));
}

/** The root of a graph. Throws if it is damaged, or names a class that this process has not stored. */
export function fromGraph(graph: unknown): object {
  const nodes = graph as Node[];
  const objects = nodes.map(create);
  const read = (value: Value): unknown =>
    Array.isArray(value) && typeof value[0] === "number" ? objects[value[0]] : readPrimitive(value);
  nodes.forEach(({ of, content = [], fields = [] }, index) => {
    const object = objects[index]!;
    if (types.isSet(object)) for (const item of content) object.add(read(item));
    for (let at = 0; types.isMap(object) && at < content.length; at += 2) {
      object.set(read(content[at]!), read(content[at + 1]!));
    }
    if (of !== undefined)
      Object.setPrototypeOf(object, of === null ? null : (knownByName(of) as object));
    for (const [spelled, value, isHidden] of fields) {
      const key = read(spelled) as PropertyKey;
      Object.defineProperty(object, key, {
        value: read(value),
        enumerable: !isHidden,
        writable: true,
        configurable: Object.getOwnPropertyDescriptor(object, key)?.configurable ?? true,
      });
    }
  });
  return objects[0]!;
}
