// Sends invalid params of about a megabyte, and prints how each call ended.
const { ServiceBroker } = require("isomerjs");
const { Type } = require("class-transformer");
const v = require("class-validator");
const { z } = require("zod");

const FIELDS = ["a", "b", "c", "d", "e", "f", "g", "h"];
const each = (rule) => Object.fromEntries(FIELDS.map((field) => [field, rule]));
const decorated = (type, key, ...decorators) => {
  for (const decorate of decorators) decorate(type.prototype, key);
  return type;
};

class Line {
  constructor() {
    Object.assign(this, each(undefined));
  }
}
for (const field of FIELDS) decorated(Line, field, v.IsString(), v.Length(1, 9));
const order = (...rules) =>
  decorated(
    class {},
    "items",
    v.IsArray(),
    v.ValidateNested(),
    Type(() => Line),
    ...rules,
  );
const lookup = v.ValidateBy({ name: "exists", validator: { validate: async () => true } });
const line = z.object(each(z.string()));

const many = (make) => Array.from({ length: 300_000 }, make);
const empties = () => ({ items: many(() => ({})) });
const repeats = () => ({ items: many((_, i) => i || 1) });
const dictionary = () => ({ items: Object.fromEntries(many((_, i) => [`k${i}`, {}])) });
const late = () => ({ items: many((_, i) => (i < 20_000 ? each("x") : {})) });

const CASES = {
  dtoWithMaximum: [order(v.ArrayMaxSize(100)), empties],
  dto: [order(), empties],
  dtoWithLookup: [order(lookup), empties],
  dtoList: [[Line], () => empties().items],
  dtoUnique: [decorated(class {}, "items", v.ArrayUnique()), repeats],
  fastest: [
    { items: { type: "array", items: { type: "object", props: each("string") } } },
    empties,
  ],
  fastestMulti: [
    { items: ["string", { type: "array", items: { type: "object", props: each("string") } }] },
    empties,
  ],
  fastestUnique: [{ items: { type: "array", unique: true } }, repeats],
  fastestKeys: [{ items: { type: "object", strict: true, props: {} } }, dictionary],
  zod: [z.object({ items: z.array(line).max(100) }), empties],
  zodLate: [z.object({ items: z.array(line) }), late],
  zodUnion: [z.object({ items: z.union([z.string(), z.array(line)]) }), empties],
  zodRecord: [z.object({ items: z.record(z.string(), line) }), dictionary],
  zodRefined: [z.object({ items: z.array(z.number().refine((n) => n < 0)) }), repeats],
};

async function main() {
  const broker = new ServiceBroker({ logger: false });
  const actions = Object.entries(CASES).map(([name, [params]]) => [name, { params, handler() {} }]);
  broker.createService({ name: "s", actions: Object.fromEntries(actions) });
  await broker.start();
  for (const [name, [, make]] of Object.entries(CASES)) {
    const params = make();
    const { code, data, message } = await broker.call(`s.${name}`, params).catch((error) => error);
    const bytes = JSON.stringify([message, data]).length;
    console.log(JSON.stringify({ name, code, issues: data.length, bytes, first: data[0].field }));
  }
  await broker.stop();
}

void main();
