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
};

const scalar = fc.constantFrom(0, 1, 2, 1.5, "", "a", "abc", "1", true, null);
const keysOf = (value) =>
  fc.record(Object.fromEntries([...KEYS, "d", "method", "valueOf"].map((key) => [key, value])), {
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
  for (const { key, inherited, rules, conversion, nested, checksNested } of shape) {
    const decorators = rules.map((name) => RULES[name]());
    if (conversion) decorators.push(CONVERSIONS[conversion]());
    if (nested) {
      const Nested = classOf(nested);
      decorators.push(
        Type(() => Nested),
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

/** The one intended difference: Isomer leaves no field that holds `undefined`. */
function withoutUnset(value) {
  if (typeof value !== "object" || value === null) return value;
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
    return { issues: [expect.objectContaining({ type: "transform" })] };
  }
  const errors = await v.validate(instance, { whitelist: true });
  return errors.length > 0 ? { issues: issuesOf(errors) } : { instance: withoutUnset(instance) };
}

it("gives the verdicts, messages and instances of class-transformer and class-validator", async () => {
  const broker = await serve([]);
  const tally = { valid: 0, invalid: 0 };
  const inputs = fc.array(keysOf(valueOf(2)), { minLength: 15, maxLength: 15 });
  const property = fc.asyncProperty(shapeOf(2), inputs, async (shape, samples) => {
    const Dto = classOf(shape);
    const handler = (ctx) => ({ instance: ctx.params });
    await broker.replaceService({ name: "s", actions: { a: { params: Dto, handler } } });
    for (const input of samples) {
      const text = JSON.stringify(input);
      const expected = await byLibraries(Dto, JSON.parse(text));
      const actual = await broker
        .call("s.a", input)
        .catch((error) => ({ issues: error.data ?? error }));
      tally["instance" in expected ? "valid" : "invalid"]++;
      expect(actual).toStrictEqual(expected);
      expect(JSON.stringify(input)).toBe(text);
    }
  });
  await fc.assert(property, { seed: 20_240_607, numRuns: 400 });
  expect(Math.min(tally.valid, tally.invalid)).toBeGreaterThan(1000);
});
