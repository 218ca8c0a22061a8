import "reflect-metadata";
import { Exclude, Expose, plainToInstance, Transform, Type } from "class-transformer";
import * as v from "class-validator";
import fc from "fast-check";
import { serve } from "../decorators/brokers";

// Jest holds that two invalid dates differ.
expect.addEqualityTesters([
  (a, b) => (a instanceof Date && b instanceof Date ? Object.is(+a, +b) : undefined),
]);

const KEYS = ["a", "b", "c"];

const isEven = (value: unknown) => value === 0 || value === 2;
const RULES: Record<string, () => PropertyDecorator> = {
  allow: () => v.Allow(),
  optional: () => v.IsOptional(),
  ifA: () => v.ValidateIf((object) => object.a === 1),
  defined: () => v.IsDefined(),
  string: () => v.IsString(),
  length: () => v.Length(1, 2, { message: "$property of $target: $value, $constraint2" }),
  matches: () => v.Matches(/^a/),
  int: () => v.IsInt(),
  min: () => v.Min(1, { groups: ["other"] }),
  maxIfB: () => v.Max(1, { validateIf: (object) => object.b !== undefined }),
  oneOf: () => v.IsIn([1, "a", null]),
  date: () => v.IsDate(),
  array: () => v.IsArray(),
  object: () => v.IsObject(),
  unique: () => v.ArrayUnique(),
  eachString: () => v.IsString({ each: true }),
  eachPositive: () => v.IsPositive({ each: true }),
  notEmptyObject: () => v.IsNotEmptyObject(),
  maxSize: () => v.ArrayMaxSize(1),
  eachArray: () => v.IsArray({ each: true }),
  eachLate: () =>
    v.ValidateBy({ name: "all", validator: { validate: async (n) => isEven(n) } }, { each: true }),
  peeks: () =>
    v.ValidateBy({ name: "peeks", validator: { validate: (value) => value?.d === undefined } }),
  custom: () => v.ValidateBy({ name: "even", validator: { validate: isEven } }),
  async: () =>
    v.ValidateBy({ name: "late", validator: { validate: async (value) => isEven(value) } }),
};
const CONVERSIONS: Record<string, () => PropertyDecorator> = {
  number: () => Type(() => Number),
  string: () => Type(() => String),
  boolean: () => Type(() => Boolean),
  date: () => Type(() => Date),
  wrap: () => Transform(({ value }) => (typeof value === "string" ? [value] : value)),
  fromB: () => Transform(({ obj }) => (typeof obj.b === "number" ? obj.b : undefined)),
  outbound: () => Transform(() => "never", { toPlainOnly: true }),
  grouped: () => Transform(() => "never", { groups: ["other"] }),
  renamed: () => Expose({ name: "d" }),
  excluded: () => Exclude(),
  exposed: () => Expose(),
  exposedToGroup: () => Expose({ groups: ["other"] }),
  exposedOutbound: () => Expose({ name: "d", toPlainOnly: true }),
  excludedOutbound: () => Exclude({ toPlainOnly: true }),
  versioned: () => Expose({ since: 2 }),
  closed: () => (prototype, key) => {
    Exclude()(prototype.constructor);
    Expose()(prototype, key);
  },
};

const scalar = fc.constantFrom(0, 1, 2, 1.5, "", "a", "abc", "1", true, null);
const keysOf = (value) =>
  fc.record(Object.fromEntries([...KEYS, "d", "method"].map((key) => [key, value])), {
    requiredKeys: [],
    noNullPrototype: true,
  });
const valueOf = (depth: number) =>
  depth === 0
    ? scalar
    : fc.oneof(
        scalar,
        scalar,
        fc.array(valueOf(depth - 1), { maxLength: 2 }),
        keysOf(valueOf(depth - 1)),
      );

const rarely = (value) =>
  fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: value });
const shapeOf = (depth: number) =>
  fc.array(
    fc.record({
      key: fc.constantFrom(...KEYS),
      inherited: fc.boolean(),
      rules: fc.array(fc.constantFrom("allow", "optional", "optional", ...Object.keys(RULES)), {
        minLength: 1,
        maxLength: 2,
      }),
      conversion: rarely(fc.constantFrom(...Object.keys(CONVERSIONS))),
      initial: rarely(scalar),
      nested:
        depth === 0
          ? fc.constant(undefined)
          : fc.option(shapeOf(depth - 1), { freq: 2, nil: undefined }),
      checksNested: fc.constantFrom(true, true, false),
      collection: rarely(fc.constantFrom(Set, Map)),
      discriminator: rarely(fc.constantFrom("kept", "dropped")),
    }),
    { minLength: 1, maxLength: 3 },
  );

function classOf(shape) {
  class Base {}
  class Dto extends Base {
    constructor() {
      super();
      for (const { key, initial } of shape) if (initial !== undefined) this[key] = initial;
    }
    method() {}
  }
  for (const { key, inherited, rules, conversion, nested, checksNested, ...more } of shape) {
    const decorators = rules.map((name) => RULES[name]());
    if (conversion) decorators.push(CONVERSIONS[conversion]());
    if (nested) {
      const Nested = classOf(nested);
      class Special extends Nested {}
      v.Allow()(Special.prototype, "d");
      const options = more.discriminator && {
        discriminator: { property: "d", subTypes: [{ name: "a", value: Special }] },
        keepDiscriminatorProperty: more.discriminator === "kept",
      };
      // The library applies an item's decorators to the keys of a Map too.
      const isPlain = nested.every(({ conversion }) => conversion === undefined);
      const isCollection = more.collection && (isPlain || more.collection === Set);
      decorators.push(Reflect.metadata("design:type", isCollection ? more.collection : Object));
      decorators.push(
        Type(() => Nested, options),
        ...(checksNested ? [v.ValidateNested()] : []),
      );
    }
    for (const decorate of decorators) decorate((inherited ? Base : Dto).prototype, key);
  }
  return Dto;
}

const issuesOf = (errors: v.ValidationError[], path: string[] = []) =>
  errors.flatMap(({ property, constraints = {}, children }) => {
    const here = property === undefined ? path : [...path, property];
    const own = Object.entries(constraints).map(([type, message]) => ({
      field: here.join("."),
      type,
      message,
    }));
    return [...own, ...issuesOf(children, here)];
  });

/** An intended difference: Isomer leaves no field that holds `undefined`. */
function withoutUnset(value) {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Map || value instanceof Set) value.forEach(withoutUnset);
  for (const key of Object.keys(value)) {
    if (value[key] === undefined && !Array.isArray(value)) delete value[key];
    else withoutUnset(value[key]);
  }
  return value;
}

async function byLibraries(Dto, input) {
  let instance: object;
  try {
    instance = plainToInstance(Dto, input, { exposeDefaultValues: true });
  } catch {
    // It throws for null in a list with a discriminator, which Isomer leaves to the rules.
    return undefined;
  }
  const errors = await v.validate(withoutUnset(instance), { whitelist: true });
  return errors.length > 0 ? { issues: issuesOf(errors) } : { instance: withoutUnset(instance) };
}

it("gives the verdicts, messages and instances of class-transformer and class-validator", async () => {
  const broker = await serve([]);
  const tally = { valid: 0, invalid: 0, lists: 0 };
  const inputs = fc.array(keysOf(valueOf(2)), { minLength: 15, maxLength: 15 });
  const property = fc.asyncProperty(shapeOf(2), inputs, async (shape, samples) => {
    const Dto = classOf(shape);
    const handler = (ctx) => ({ instance: ctx.params });
    await broker.replaceService({ name: "s", actions: { a: { params: Dto, handler } } });
    for (const input of samples) {
      const text = JSON.stringify(input);
      const expected = await byLibraries(Dto, JSON.parse(text));
      if (expected === undefined) continue;
      const actual = await broker
        .call("s.a", input)
        .catch((error) => ({ issues: error.data ?? error }));
      // An intended difference, which has its own tests: a list where an object belongs.
      if (actual.issues?.some?.(({ message }) => message.includes("not a list"))) {
        expect(text).toContain("[");
        tally.lists++;
        continue;
      }
      tally["instance" in expected ? "valid" : "invalid"]++;
      expect(actual).toStrictEqual(expected);
      expect(JSON.stringify(input)).toBe(text);
    }
  });
  await fc.assert(property, { seed: 20_240_607, numRuns: 250 });
  expect(Math.min(tally.valid, tally.invalid)).toBeGreaterThan(500);
  expect(tally.lists).toBeLessThan(tally.valid / 5);
});

it("gives the verdicts of the rules that it speeds up", async () => {
  class Dto {
    @v.IsEmail() email: string;
    @v.ArrayUnique() ids: unknown[];
    @v.ArrayUnique((item) => item.id) items: object[];
  }
  const broker = await serve({ name: "s", actions: { a: { params: Dto, handler: () => [] } } });
  const word = fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom("ab", "Co", "a-b", "x".repeat(31)) },
    fc.string({ unit: fc.constantFrom(..."aZ1-_+.@é \n\u212a"), maxLength: 3 }),
  );
  const words = fc.array(word, { minLength: 1, maxLength: 3 }).map((all) => all.join("."));
  const extra = fc.array(fc.constantFrom(0, -0, 7, "7", 500, NaN, null), { maxLength: 2 });
  const verdicts = new Set<string>();
  const property = fc.asyncProperty(words, words, extra, async (user, host, more) => {
    const ids = [...Array(120).keys(), ...more];
    const params = { email: `${user}@${host}`, ids, items: ids.map((id) => ({ id })) };
    const expected = issuesOf(v.validateSync(plainToInstance(Dto, params)));
    expect(await broker.call("s.a", params).catch((error) => error.data)).toEqual(expected);
    verdicts.add(expected.map(({ field }) => field).join());
  });
  await fc.assert(property, { seed: 7, numRuns: 600 });
  expect(verdicts.size).toBe(4);
});
