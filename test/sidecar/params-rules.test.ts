import Validator from "fastest-validator";
import { PARAMS } from "../../src/sidecar/registration/params-rules";
import { startOutside, startSidecar } from "./support";

// Each sets a flag if it is pasted into source as a value, or inside one kind of quotes.
const RUN = "(globalThis.ruleRan=1)";
const TEXTS = [
  RUN,
  `"+${RUN}+"`,
  `'+${RUN}+'`,
  `\\"+${RUN}+\\"`,
  `a\\"+${RUN}});}/*`,
  `\n${RUN}\n`,
  `/+${RUN}+/`,
  `\u2028${RUN}//`,
  `1+${RUN}`,
];
const TYPES =
  "any array boolean class currency custom date email enum equal forbidden function luhn mac multi number object objectID record string tuple url uuid".split(
    " ",
  );
const FIELDS =
  `label default min max length contains enum values items equal notEqual field value key pattern patternFlags
  padStart padEnd padChar empty version minProps maxProps customRegex currencySymbol thousandSeparator decimalSeparator
  strict mode messages props properties rules custom check description $$type`.split(/\s+/);
const SAMPLES = [undefined, "", "a", 5, true, [], ["a", "a"], {}, { x: 1 }];

function* hostileSchemas() {
  for (const text of TEXTS) {
    yield { [text]: "string" };
    yield { $$strict: true, [text]: "string" };
    for (const type of TYPES) {
      for (const field of FIELDS) {
        yield { a: `${type}|${field}:${text}` };
        yield { $$root: true, type, [field]: text };
        for (const value of [text, [text], [[text]], { required: text }, { [text]: "any" }]) {
          yield {
            a: {
              type,
              ...(type === "object" && { strict: true }),
              ...(type === "tuple" && { items: ["any"] }),
              [field]: value,
            },
          };
        }
      }
    }
  }
}

const validator = new Validator();

function runsCode(schema: object): boolean {
  try {
    const check = validator.compile(JSON.parse(JSON.stringify(schema)));
    for (const sample of SAMPLES) {
      for (const params of [sample, { a: sample }]) {
        try {
          check(params === undefined ? params : JSON.parse(JSON.stringify(params)));
        } catch {
          // Some rules throw for a value of another type.
        }
      }
    }
  } catch {
    // A schema that does not compile is refused by the broker.
  }
  return Reflect.has(globalThis, "ruleRan") && Reflect.deleteProperty(globalThis, "ruleRan");
}

function isAccepted(schema: object): boolean {
  try {
    PARAMS(schema, "params");
    return true;
  } catch (error) {
    if ((error as any).code !== 422) throw error;
    return false;
  }
}

test.each([
  { a: { type: "number", min: RUN } },
  { a: `string|max:${RUN}` },
  { a: { type: "enum", values: [`"+${RUN}+"`] } },
  { a: { type: "string", messages: { required: `"+${RUN}+"` } } },
  { a: { type: "currency", customRegex: RUN } },
  { a: { $$type: `object|minProps:${RUN}` } },
  { a: ["any[]|min:" + RUN] },
  { $$strict: true, [`"+${RUN}+"`]: "any|optional" },
  { $$root: true, type: "any", label: `"+${RUN}+"` },
])("%j would run code, and is refused", (schema) => {
  expect([runsCode(schema), isAccepted(schema)]).toEqual([true, false]);
});

test("no accepted schema runs code, whichever field of whichever rule holds it", () => {
  // Stack traces would take most of this test's time.
  jest.replaceProperty(Error, "stackTraceLimit", 0);
  const accepted = [...hostileSchemas()].filter(isAccepted);
  const running = accepted.filter(runsCode);
  jest.restoreAllMocks();
  expect(accepted.length).toBeGreaterThan(1000);
  expect(running).toEqual([]);
});

test.each([
  { a: { type: "string", pattern: 'a\\"b' } },
  { a: { type: "string", pattern: "(" } },
  { a: "constructor" },
  { a: { type: "record", value: { type: "tuple", items: [{ type: "custom" }] } } },
  JSON.parse('{"__proto__": {"type": "object", "props": {"polluted": "any|default:1"}}}'),
  { a: Array(6000).fill("any") },
])("refuses an unsafe or endless schema (%#)", (schema) => {
  expect(isAccepted(schema)).toBe(false);
});

test("everyday rules are accepted and enforced", async () => {
  const outside = await startOutside(({ body }) => ({ response: body.params }));
  const { register, call } = await startSidecar();
  const params = {
    $$strict: "remove",
    name: "string|no-empty|trim|max:20",
    code: { type: "string", pattern: '^[^"\\s]\\d+$', patternFlags: "i", label: "The user's code" },
    tags: "string[]|max:2|optional",
    kind: { type: "enum", values: ["a", 2, null], default: "a" },
    id: ["uuid|optional", "number|integer|positive|optional"],
    point: { $$type: "object|optional", x: "number" },
    scores: { type: "record", key: "string|alpha", value: "number", optional: true },
    "e-mail": { type: "email", optional: true, messages: { email: "That's no address" } },
  };
  expect(
    (await register({ name: "s", actions: { run: { params, handler: outside.url } } })).status,
  ).toBe(200);
  const valid = await call("s.run", { params: { name: " Ada ", code: "x1", extra: 1 } });
  expect(valid.body.response).toEqual({ name: "Ada", code: "x1", kind: "a" });
  const invalid = await call("s.run", { params: { name: "", code: "xx", point: {} } });
  expect(invalid.body.error.data.map(({ field }) => field)).toEqual(["name", "code", "point.x"]);

  const refused = await register({
    name: "s",
    events: { e: { params: { n: `number|min:${RUN}` }, handler: outside.url } },
  });
  expect(refused.body.error).toMatchObject({
    code: 422,
    data: [{ field: "events.e.params.n.min" }],
  });
});
