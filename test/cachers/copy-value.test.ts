import { Readable } from "node:stream";
import fc from "fast-check";
import { copyValue } from "../../src/cachers/copy-value";

function objectsIn(value: unknown, found = new Set<object>()) {
  if (typeof value !== "object" || value === null || found.has(value)) return found;
  found.add(value);
  const members = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  for (const member of members) objectsIn(member, found);
  return found;
}

test("any data is copied whole and shares no object", () => {
  const data = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withNullPrototype: true,
    withSparseArray: true,
    withBoxedValues: true,
  });
  fc.assert(
    fc.property(data, (value) => {
      const copy = copyValue(value);
      expect(fc.stringify(copy)).toBe(fc.stringify(value));
      const originals = objectsIn(value);
      expect([...objectsIn(copy)].filter((object) => originals.has(object))).toEqual([]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("an instance keeps its class", () => {
  class Order {
    lines = [{ price: 2 }];
    get total() {
      return this.lines[0]!.price;
    }
  }
  class Tags extends Set<string> {}
  const original = {
    order: new Order(),
    tags: new Tags(["a"]),
    error: Object.assign(new RangeError("no"), { code: 4 }),
    bytes: Buffer.from("ab"),
    pattern: /a/g,
    url: new URL("http://localhost/a"),
  };
  const copy = copyValue(original);
  expect(copy).toStrictEqual(original);
  expect(copy.error.stack).toBe(original.error.stack);
  original.order.lines[0]!.price = 3;
  original.bytes.fill(0);
  expect([copy.order.total, copy.bytes.toString()]).toEqual([2, "ab"]);
});

test("cycles are kept, and an object held many times over is copied once", () => {
  const loop: any = { list: [] };
  loop.list.push(loop, loop);
  const copy = copyValue(loop);
  expect(copy === loop).toBe(false);
  expect(copy.list[1] === copy).toBe(true);

  let doubling: unknown[] = [];
  for (let level = 0; level < 50; level++) doubling = [doubling, doubling];
  expect(objectsIn(copyValue(doubling)).size).toBe(51);
});

test.each([{}, new Map()])("a key __proto__ stays a key, beside %p", (other) => {
  const copy = copyValue({ ...JSON.parse('{"__proto__":{"admin":true}}'), other });
  expect(Object.keys(copy)).toEqual(["__proto__", "other"]);
  expect(copy.admin).toBeUndefined();
});

test("the copy of a frozen value can be changed", () => {
  const copy: any = copyValue(Object.freeze({ list: Object.freeze([new Set()]) }));
  copy.list.push(1);
  expect(copy.list).toHaveLength(2);
});

class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}

test.each([
  [() => 1, /A function/],
  [Promise.resolve(), /Promise/],
  [new WeakMap(), /WeakMap/],
  [[1].values(), /private state/],
  [Readable.from([]), /A stream/],
  [new Money(), /Money has private state/],
  [JSON.parse("[".repeat(1100) + "]".repeat(1100)), /1000 levels/],
])("refuses what a copy would break (%#)", (value, message) => {
  expect(() => copyValue({ value })).toThrow(message);
});
