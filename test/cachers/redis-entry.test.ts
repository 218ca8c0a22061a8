import fc from "fast-check";
import { decodeEntry, encodeEntry } from "../../src/cachers/redis-entry";

// Entries outlive a release. Never change these texts: add a version, and keep reading this one.
const VERSION_1: [unknown, string][] = [
  [{ id: 5, tags: ["é", null, true] }, 'isomer:1:{"id":5,"tags":["é",null,true]}'],
  ["", 'isomer:1:""'],
  [undefined, 'isomer:1:{"$":["undefined",null]}'],
  [[NaN, -0], 'isomer:1:[{"$":["number","NaN"]},{"$":["number","-0"]}]'],
  [2n ** 70n, 'isomer:1:{"$":["bigint","1180591620717411303424"]}'],
  [new Date(1700000000123), 'isomer:1:{"$":["Date",1700000000123]}'],
  [Buffer.from([0, 255]), 'isomer:1:{"$":["Buffer","AP8="]}'],
  [new Map([[1, new Set(["a"])]]), 'isomer:1:{"$":["Map",[[1,{"$":["Set",["a"]]}]]]}'],
  [/a+/gi, 'isomer:1:{"$":["RegExp",["a+","gi"]]}'],
  [{ $: ["Date", 0] }, 'isomer:1:{"$":["Object",[["$",["Date",0]]]]}'],
];

test.each(VERSION_1)("version 1 stores %p as %s", (value, text) => {
  expect(encodeEntry(value)).toBe(text);
  expect(decodeEntry(text)).toStrictEqual({ value });
});

test.each(["", '{"id":5}', "isomer:2:5", "isomer:1:", 'isomer:1:{"id":', 'isomer:1:{"$":["?",1]}'])(
  "%p is no entry",
  (text) => expect(decodeEntry(text)).toBeUndefined(),
);

test("any data comes back as it was", () => {
  const key = fc.oneof(fc.string(), fc.constantFrom("$", "__proto__", "toJSON"));
  const data = fc.anything({ key, withBigInt: true, withDate: true, withMap: true, withSet: true });
  fc.assert(
    fc.property(data, (value) => {
      expect(fc.stringify(decodeEntry(encodeEntry(value))!.value)).toBe(fc.stringify(value));
    }),
    { seed: 1, numRuns: 300 },
  );
});
