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

const VERSION_2 =
  'isomer:2:{"graph":[{"kind":"Object","of":"Object","fields":[["value",[1]],["notes",[2]]]},' +
  '{"kind":"Array","of":"Array","fields":[["0",[3]],["1",["bigint","2"]],["2",[1]],["length",3,1]]},' +
  '{"kind":"Object","of":"Object","fields":[["meta",[4]]]},' +
  '{"kind":"Uint16Array","content":["AQA="]},' +
  '{"kind":"Object","of":"Object","fields":[["at",[5]]]},' +
  '{"kind":"Date","of":"Date","fields":[],"content":[5]}]}';

test("version 2 stores what version 1 would change", () => {
  const value: unknown[] = [new Uint16Array([1]), 2n];
  value.push(value);
  const notes = { meta: { at: new Date(5) } };
  expect(encodeEntry(value, notes)).toBe(VERSION_2);
  expect(decodeEntry(VERSION_2)).toStrictEqual({ value, notes });
});

test("where its class is not known, a result is a miss and any other value is plain", () => {
  class Post {
    id = 5;
  }
  const elsewhere = (text: string) => decodeEntry(text.replace("Post@", "Other@"));
  expect(elsewhere(encodeEntry(new Post(), {}))).toBeUndefined();
  expect(elsewhere(encodeEntry(new Post()))).toStrictEqual({ value: { id: 5 } });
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
      for (const notes of [undefined, { absent: ["#"] }]) {
        expect(fc.stringify(decodeEntry(encodeEntry(value, notes))!.value)).toBe(
          fc.stringify(value),
        );
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
