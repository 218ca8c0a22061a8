import { TransformationType, type TypeMetadata } from "class-transformer";
import { type Class, isPlainObject, isThenable, type Values } from "../../core/records";
import { checkDepth } from "../plain-data";
import { type Field, Fields } from "./fields";
import { buildWithLibrary } from "./library-builder";
import { transformerStorage } from "./metadata";
import { Source } from "./source";

/** Makes an instance. `strips` promises that validation will tidy it, so that this need not. */
type Fill = (input: Values, strips: boolean, depth: number) => Values;

interface Plan {
  readonly fields: Fields;
  readonly fill: Fill;
}

const plans = new WeakMap<Class, Plan>();

/** What a `@Transform` is told of the options in force. */
const OPTIONS = Object.freeze({ exposeDefaultValues: true });

const CONVERSIONS = new Map<unknown, (value: unknown) => unknown>([
  [String, String],
  [Number, Number],
  [Boolean, Boolean],
  [Date, (value) => new Date(value as string)],
  [Buffer, bufferOf],
]);

function bufferOf(value: unknown): Buffer {
  // Node would allocate whatever `{ length }` or `{ type: "Buffer", data: { length } }` asks for.
  if (isPlainObject(value) && (value.length !== undefined || !Array.isArray(value.data))) {
    throw new TypeError("a buffer must be given as text or as a list of bytes");
  }
  return Buffer.from(value as string);
}

/** A value without its discriminator, and the subclass that this names, or else `base`. */
function discriminated(
  value: unknown,
  { discriminator, keepDiscriminatorProperty }: TypeMetadata["options"],
  base: unknown,
): [value: unknown, type: unknown] {
  if (!hasFields(value)) return [value, base];
  const { property, subTypes } = discriminator!;
  const { [property]: name, ...rest } = value;
  const subType =
    subTypes.find((each) => each.name === name) ??
    // An instance of a subclass needs no discriminator to tell what it is.
    subTypes.find((each) => value instanceof each.value);
  return [keepDiscriminatorProperty ? value : rest, subType?.value ?? base];
}

function mapOf(value: object, type: unknown, depth: number): Map<unknown, unknown> {
  checkDepth(depth);
  const map = new Map<unknown, unknown>();
  for (const [key, item] of value instanceof Map ? value : Object.entries(value)) {
    map.set(key, convert(item, type, false, depth + 1));
  }
  return map;
}

/** The items in the kind of collection that the property is declared as. */
function collected(items: unknown[], declared: unknown): unknown {
  if (declared === Array || typeof declared !== "function") return items;
  const { prototype } = declared as { prototype: unknown };
  if (declared !== Set && !(prototype instanceof Set || prototype instanceof Array)) return items;
  const collection = new (declared as new () => Set<unknown> | unknown[])();
  for (const item of items) {
    if (collection instanceof Set) collection.add(item);
    else collection.push(item);
  }
  return collection;
}

/** The value of a field that has `@Type`. */
function typedValue(
  { key, property, typed }: Field,
  instance: Values,
  input: Values,
  strips: boolean,
  depth: number,
): unknown {
  const { typeFunction, options } = typed!;
  const declared: unknown = typed!.reflectedType;
  const typeFor = (object: unknown): unknown =>
    (typeFunction
      ? typeFunction({ newObject: instance, object: object as Values, property })
      : declared) ?? undefined;
  let value = input[key];
  let type = typeFor(input);
  if (options?.discriminator?.property && options.discriminator.subTypes) {
    if (Array.isArray(value)) {
      const items = value.map((item) =>
        convert(...discriminated(item, options, typeFor(item)), strips, depth + 1),
      );
      return collected(items, declared);
    }
    [value, type] = discriminated(value, options, type);
  }
  if (declared === Map && !Array.isArray(value)) {
    return hasFields(value) || value instanceof Map ? mapOf(value, type, depth) : value;
  }
  const converted = convert(value, type, strips, depth);
  return Array.isArray(converted) ? collected(converted, declared) : converted;
}

function transformed({ property, transforms }: Field, given: unknown, input: Values): unknown {
  let value = given;
  const type = TransformationType.PLAIN_TO_CLASS;
  for (const { transformFn } of transforms) {
    value = transformFn({ value, key: property, obj: input, type, options: OPTIONS });
  }
  return value;
}

/** Sets a property from the input, after `@Type` and `@Transform`. */
function fillField(
  field: Field,
  instance: Values,
  input: Values,
  strips: boolean,
  depth: number,
): void {
  if (!field.writable || typeof instance[field.property] === "function") return;
  const value = field.typed
    ? typedValue(field, instance, input, strips && field.strips, depth + 1)
    : convert(input[field.key], undefined, false, depth + 1);
  instance[field.property] = transformed(field, value, input);
}

/** Runs the `@Transform` of an exposed field that has neither a value nor a default. */
function fillAbsent(field: Field, instance: Values, input: Values): void {
  if (input[field.key] !== undefined || instance[field.property] !== undefined) return;
  let value: unknown;
  try {
    value = transformed(field, undefined, input);
  } catch (error) {
    // As from `value.trim()`: it was written for values that are there, and the rules decide.
    if ((error as Error | undefined)?.name !== "TypeError") throw error;
  }
  if (value !== undefined) instance[field.property] = value;
}

/** Removes the fields that `useDefineForClassFields` declares as `undefined`. */
function dropUnset(instance: Values): void {
  for (const key in instance)
    if (instance[key] === undefined) Reflect.deleteProperty(instance, key);
}

function writeCase(source: Source, field: Field): string {
  const label = `case ${source.text(field.key)}:`;
  if (!field.writable) return `${label} break;`;
  if (field.transforms.length > 0) {
    return `${label} ${source.ref(fillField)}(${source.ref(field)}, instance, input, strips, depth); break;`;
  }
  const target = `instance[${source.text(field.property)}]`;
  const value = field.typed
    ? `${source.ref(typedValue)}(${source.ref(field)}, instance, input, strips && ${field.strips}, depth + 1)`
    : `typeof value === "object" ? ${source.ref(convert)}(value, undefined, false, depth + 1) : value`;
  return `${label} if (typeof ${target} !== "function") ${target} = ${value}; break;`;
}

function makeFill(fields: Fields): Fill {
  const { type, declared } = fields;
  const fillUnknown = (
    instance: Values,
    input: Values,
    key: string,
    strips: boolean,
    depth: number,
  ): void => {
    // Validation would remove it, unless a setter passes it on to a known property.
    if (fields.isClosed || (strips && !(key in (type.prototype as object)))) return;
    fillField(fields.at(key), instance, input, false, depth);
  };
  const derived = declared.filter(
    ({ exposed, writable, transforms }) => exposed && writable && transforms.length > 0,
  );
  const source = new Source();
  const generated = source.compile<Fill>(`function (input, strips, depth) {
    const instance = new ${source.ref(type)}();
    for (const key in input) {
      if (!Object.prototype.hasOwnProperty.call(input, key)) continue;
      const value = input[key];
      if (value === undefined) continue;
      switch (key) {
        ${declared.map((field) => writeCase(source, field)).join("\n")}
        default: ${source.ref(fillUnknown)}(instance, input, key, strips, depth);
      }
    }
    ${derived.map((field) => `${source.ref(fillAbsent)}(${source.ref(field)}, instance, input);`).join("\n")}
    if (!strips) ${source.ref(dropUnset)}(instance);
    return instance;
  }`);
  if (generated !== null) return generated;

  const byKey = new Map(declared.map((field) => [field.key, field]));
  return (input, strips, depth) => {
    const instance = new type() as Values;
    for (const key of Object.keys(input)) {
      if (input[key] === undefined) continue;
      if (byKey.has(key)) fillField(byKey.get(key)!, instance, input, strips, depth);
      else fillUnknown(instance, input, key, strips, depth);
    }
    for (const field of derived) fillAbsent(field, instance, input);
    if (!strips) dropUnset(instance);
    return instance;
  };
}

function planOf(type: Class): Plan {
  let plan = plans.get(type);
  if (plan === undefined) {
    const fields = new Fields(type);
    plans.set(type, (plan = { fields, fill: makeFill(fields) }));
  }
  return plan;
}

/** A copy of data that has no declared class. `__proto__` is left out: a later merge would obey it. */
function copyFields(input: Values, depth: number): Values {
  const copy: Values = {};
  for (const key of Object.keys(input)) {
    if (key === "__proto__") continue;
    const value = convert(input[key], undefined, false, depth + 1);
    if (!(key in Object.prototype)) copy[key] = value;
    // An assignment would fail where `Object.prototype` is frozen.
    else Object.defineProperty(copy, key, { value, ...ORDINARY });
  }
  return copy;
}

const ORDINARY = { enumerable: true, writable: true, configurable: true };

/** Whether an instance is a value such as an ID, whose state a copy of its fields would lose. */
function isFinished(value: object, fields: Fields): boolean {
  const keys = Object.keys(value);
  if (keys.length === 0 && fields.declared.some(({ writable }) => !writable)) return true;
  const isConverted = ({ typed, transforms }: Field): boolean => !!typed || transforms.length > 0;
  return fields.isBare && !keys.some((key) => isConverted(fields.at(key)));
}

function convertItems(list: unknown[], type: unknown, strips: boolean, depth: number): unknown[] {
  const items = new Array<unknown>(list.length);
  const fill = type === undefined ? undefined : plans.get(type as Class)?.fill;
  for (let i = 0; i < items.length; i++) {
    const item = list[i];
    if (typeof item !== "object" && type === undefined) items[i] = item;
    else if (fill && item && Object.getPrototypeOf(item) === Object.prototype) {
      checkDepth(depth);
      items[i] = fill(item as Values, strips, depth);
    } else items[i] = convert(item, type, strips, depth);
  }
  return items;
}

function convert(value: unknown, type: unknown, strips: boolean, depth: number): unknown {
  if (value === undefined || value === null) return value;
  if (typeof value !== "object" && type === undefined) return value;
  if (typeof value === "object") checkDepth(depth);
  if (Array.isArray(value)) return convertItems(value, type, strips, depth + 1);
  // class-transformer would call the constructor of an ID or a stream anew, and lose its contents.
  if (type === undefined || type === Object || type === Array) {
    return isPlainObject(value) ? copyFields(value, depth) : value;
  }
  if (value instanceof Set) return convertItems([...value], type, strips, depth + 1);
  const conversion = CONVERSIONS.get(type);
  if (conversion !== undefined) return conversion(value);
  if (typeof value !== "object") return value;
  if (value instanceof Map || (type === Map && hasFields(value))) {
    return mapOf(value, type === Map ? undefined : type, depth);
  }
  if (isThenable(value)) return value.then((late) => convert(late, type, false, depth + 1));
  if (!hasFields(value)) return value;
  const { fields, fill } = planOf(type as Class);
  const isKept = value instanceof (type as Class) && isFinished(value, fields);
  return isKept ? value : fill(value, strips, depth);
}

/** Whether `value` is an object literal or an ordinary instance: no array, date, buffer or map. */
export function hasFields(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  if (value.constructor === Object) return true;
  return Object.prototype.toString.call(value) === "[object Object]";
}

/**
 * Does what `plainToInstance` does, with a plan that is made once for each class. The instance must
 * be verified next, as unknown and unset properties are left for that to deal with.
 */
export function build(type: Class, input: Values): Values {
  if (transformerStorage === undefined) return buildWithLibrary(type, input);
  return planOf(type).fill(input, true, 0);
}
