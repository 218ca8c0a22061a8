import { plainToInstance, TransformationType, type TypeMetadata } from "class-transformer";
import { ValidationTypes } from "class-validator";
import { type Class, isPlainObject, type Values } from "../../core/records";
import { checkDepth } from "../plain-data";
import { buildWithLibrary, TRANSFORM_OPTIONS } from "./libraries";
import { type RuleMetadata, rulesOf, transformerStorage, transformsOf } from "./metadata";
import { Source } from "./source";

/** How one property is filled. */
interface Field {
  readonly key: string;
  /** False for a method, or for an accessor with no setter. */
  readonly writable: boolean;
  readonly typed: TypeMetadata | undefined;
  readonly transforms: ReturnType<typeof transformsOf>;
  /** Whether the value is sure to be validated as a DTO, and so to lose its unknown properties. */
  readonly strips: boolean;
}

type Plan = (input: Values, strips: boolean, depth: number) => Values;

/** Null for a class that is left to class-transformer. */
const plans = new WeakMap<Class, Plan | null>();

const CONVERSIONS = new Map<unknown, (value: unknown) => unknown>([
  [String, String],
  [Number, Number],
  [Boolean, Boolean],
  [Date, (value) => new Date(value as string)],
  [Buffer, (value) => Buffer.from(value as string)],
]);

function isWritable(prototype: object | null, key: string): boolean {
  if (prototype === null) return true;
  const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
  if (descriptor !== undefined) return descriptor.set !== undefined && key !== "__proto__";
  return isWritable(Object.getPrototypeOf(prototype) as object | null, key);
}

function fieldOf(type: Class, key: string, rules: RuleMetadata[]): Field {
  const transforms = transformsOf(type, key);
  const always = rules.every(
    (rule) => rule.type !== ValidationTypes.CONDITIONAL_VALIDATION || rule.name === "isOptional",
  );
  const nested = rules.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION);
  return {
    key,
    writable: isWritable(type.prototype as object, key),
    typed: transformerStorage!.findTypeMetadata(type, key),
    transforms,
    strips: nested && always && transforms.length === 0,
  };
}

function needsLibrary({ typed }: Field): boolean {
  const collection: unknown = typed?.reflectedType;
  const isSpecial =
    typeof collection === "function" &&
    collection !== Array &&
    [Map, Set, Array].some((base) => collection === base || collection.prototype instanceof base);
  return isSpecial || typed?.options?.discriminator !== undefined;
}

/** The value that a field gets from `input`, after `@Type` and `@Transform`. */
function valueFor(
  field: Field,
  instance: Values,
  input: Values,
  strips: boolean,
  depth: number,
): unknown {
  const { key, typed, transforms } = field;
  const declared: unknown = typed?.typeFunction
    ? typed.typeFunction({ newObject: instance, object: input, property: key })
    : typed?.reflectedType;
  let value = convert(input[key], declared ?? undefined, strips && field.strips, depth + 1);
  const type = TransformationType.PLAIN_TO_CLASS;
  for (const { transformFn } of transforms) {
    value = transformFn({ value, key, obj: input, type, options: TRANSFORM_OPTIONS });
  }
  return value;
}

function writeCase(source: Source, field: Field): string {
  const key = source.text(field.key);
  if (!field.writable) return `case ${key}: break;`;
  const converted =
    field.typed === undefined && field.transforms.length === 0
      ? `typeof value === "object" ? ${source.ref(convert)}(value, undefined, false, depth + 1) : value`
      : `${source.ref(valueFor)}(${source.ref(field)}, instance, input, strips, depth)`;
  return `case ${key}:
    if (typeof instance[${key}] !== "function") instance[${key}] = ${converted};
    break;`;
}

function makePlan(type: Class): Plan | null {
  const storage = transformerStorage;
  if (storage === undefined || storage.getStrategy(type) !== "none") return null;
  if (storage.getExposedMetadatas(type).length + storage.getExcludedMetadatas(type).length > 0) {
    return null;
  }
  const fields = Array.from(rulesOf(type), ([key, rules]) => fieldOf(type, key, rules));
  if (fields.length === 0 || fields.some(needsLibrary)) return null;

  const fillUnknown = (
    instance: Values,
    input: Values,
    key: string,
    strips: boolean,
    depth: number,
  ): void => {
    // Validation would remove it, unless a setter passes it on to a known property.
    if (strips && !(key in (type.prototype as object))) return;
    const field = fieldOf(type, key, []);
    if (!field.writable || typeof instance[key] === "function") return;
    instance[key] = valueFor(field, instance, input, false, depth);
  };
  const source = new Source();
  return source.compile<Plan>(`function (input, strips, depth) {
    const instance = new ${source.ref(type)}();
    for (const key in input) {
      if (!Object.prototype.hasOwnProperty.call(input, key)) continue;
      const value = input[key];
      if (value === undefined) continue;
      switch (key) {
        ${fields.map((field) => writeCase(source, field)).join("\n")}
        default: ${source.ref(fillUnknown)}(instance, input, key, strips, depth);
      }
    }
    for (const key in instance) if (instance[key] === undefined) delete instance[key];
    return instance;
  }`);
}

/** A copy of data that has no declared class, without the keys that class-transformer leaves out. */
function copyFields(input: Values, depth: number): Values {
  const copy: Values = {};
  for (const key of Object.keys(input)) {
    if (!(key in Object.prototype)) copy[key] = convert(input[key], undefined, false, depth + 1);
  }
  return copy;
}

function convert(value: unknown, type: unknown, strips: boolean, depth: number): unknown {
  if (value === undefined || value === null) return value;
  if (typeof value !== "object" && type === undefined) return value;
  if (typeof value === "object") checkDepth(depth);
  if (Array.isArray(value)) {
    const items = new Array<unknown>(value.length);
    for (let i = 0; i < items.length; i++) {
      const item: unknown = value[i];
      const isFinal = typeof item !== "object" && type === undefined;
      items[i] = isFinal ? item : convert(item, type, strips, depth + 1);
    }
    return items;
  }
  // class-transformer would call the constructor of an ID or a stream anew, and lose its contents.
  if (type === undefined || type === Object) {
    return isPlainObject(value) ? copyFields(value, depth) : value;
  }
  if (value instanceof Set) return convert([...value], type, strips, depth);
  const conversion = CONVERSIONS.get(type);
  if (conversion !== undefined) return conversion(value);
  if (typeof value !== "object") return value;
  if (hasFields(value)) return build(type as Class, value, strips, depth);
  return plainToInstance(type as new () => unknown, value, TRANSFORM_OPTIONS);
}

/** Whether `value` is an object literal or an ordinary instance: no array, date, buffer or map. */
export function hasFields(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  if (value.constructor === Object) return true;
  return Object.prototype.toString.call(value) === "[object Object]";
}

/**
 * Does what `plainToInstance` does, with a plan that is made once for each class. `strips` lets it
 * skip the unknown properties that validation would remove.
 */
export function build(type: Class, input: Values, strips: boolean, depth: number): unknown {
  let plan = plans.get(type);
  if (plan === undefined) plans.set(type, (plan = makePlan(type)));
  return plan === null ? buildWithLibrary(type, input, depth) : plan(input, strips, depth);
}
