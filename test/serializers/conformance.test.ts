import { Encoder } from "cbor-x";
import fc from "fast-check";
import { Packr } from "msgpackr";
import { createSerializer, Serializers } from "../../src/serializers";

function through(name: string, data: unknown) {
  const serializer = createSerializer(name);
  return (serializer.deserialize(serializer.serialize({ data }, "RES"), "RES") as any).data;
}

// What every serializer must do. One that joins the table is tested here with no further step.
describe.each(Object.keys(Serializers))("%s", (name) => {
  const serializer = createSerializer(name);

  test("says that a value is circular, and works afterwards", () => {
    const loop: any = { list: [] };
    loop.list.push(loop, loop);
    expect(() => through(name, loop)).toThrow(/circular/);
    const shared = { id: 1 };
    expect(through(name, [shared, shared])).toEqual([shared, shared]);
  });

  test("obeys toJSON, so that hidden fields stay hidden", () => {
    class User {
      password = "secret";
      toJSON = () => ({ name: "a" });
    }
    expect(through(name, [new User(), new URL("http://localhost/a")])).toEqual([
      { name: "a" },
      "http://localhost/a",
    ]);
  });

  test("leaves out undefined fields and functions", () => {
    expect(Object.keys(through(name, { a: undefined, b() {}, c: null }))).toEqual(["c"]);
  });

  test("carries an object with more than 65,535 fields", () => {
    const wide = Object.fromEntries(Array.from({ length: 66_000 }, (_, at) => [`k${at}`, at]));
    expect(Object.keys(through(name, wide))).toHaveLength(66_000);
  });

  test("does not change earlier results", () => {
    const first = serializer.serialize({ id: "first" }, "REQ");
    for (let size = 1; size < 100_000; size *= 2)
      serializer.serialize({ id: "x".repeat(size) }, "REQ");
    expect(serializer.deserialize(first, "REQ")).toEqual({ id: "first" });
  });

  test("a key __proto__ from outside sets no prototype", () => {
    const bytes = serializer.serialize({ __PROTO__: { admin: true } }, "REQ");
    bytes.write("__proto__", bytes.indexOf("__PROTO__"));
    expect((serializer.deserialize(bytes, "REQ") as any).admin).toBeUndefined();
  });

  test("refuses a cut packet, and reads the next one after any damage", () => {
    const packet = { id: "1", params: { list: [1, "two", { three: 3.5 }] } };
    const bytes = serializer.serialize(packet, "REQ");
    for (let end = 0; end < bytes.length; end++) {
      expect(() => serializer.deserialize(bytes.subarray(0, end), "REQ")).toThrow();
    }
    fc.assert(
      fc.property(fc.nat(bytes.length - 1), fc.nat(255), (at, byte) => {
        try {
          serializer.deserialize(Buffer.from(bytes).fill(byte, at, at + 1), "REQ");
        } catch {
          // Either outcome is right for damaged bytes.
        }
        expect(serializer.deserialize(bytes, "REQ")).toEqual(packet);
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

test.each(["JSON", "MsgPack", "Notepack"])("%s says that it cannot carry a BigInt", (name) => {
  expect(() => through(name, { id: 1n })).toThrow(/BigInt/);
});

test("CBOR carries BigInts, sets and typed arrays", () => {
  const data = [1n, -(2n ** 70n), new Set([1]), new Float64Array([1.5])];
  expect(through("CBOR", data)).toEqual(data);
});

describe.each([
  ["MsgPack", new Packr({ structuredClone: true, useRecords: false })],
  ["CBOR", new Encoder({ structuredClone: true, useRecords: false })],
])("%s", (name, withReferences) => {
  test("delivers bytes as a Buffer of the receiver's own", () => {
    const serializer = createSerializer(name);
    const bytes = serializer.serialize({ data: new Uint8Array([1, 2]) }, "RES");
    (serializer.deserialize(bytes, "RES") as any).data.fill(0);
    expect(serializer.deserialize(bytes, "RES")).toEqual({ data: Buffer.from([1, 2]) });
  });

  test("sends a Map as an object", () => {
    expect(through(name, new Map([["a", 1]]))).toEqual({ a: 1 });
    expect(() => through(name, new Map([[{}, 1]]))).toThrow(/Map with objects as keys/);
  });

  test("refuses to send nesting past the limit", () => {
    let deep = {};
    for (let level = 0; level < 600; level++) deep = { deep };
    expect(() => through(name, deep)).toThrow(/more than 512 levels/);
  });

  test("refuses a packet that is circular or unfolds through references", () => {
    const loop: any = {};
    loop.self = loop;
    let doubling = {};
    for (let level = 0; level < 60; level++) doubling = [doubling, doubling];
    for (const packet of [loop, { doubling }]) {
      const bytes = withReferences.encode(packet);
      expect(() => createSerializer(name).deserialize(bytes, "REQ")).toThrow(/references|clone/);
    }
  });
});

test("JSONExt refuses collections that are circular or nested past its limit", () => {
  const loop = new Set<unknown>();
  expect(() => through("JSONExt", loop.add(loop))).toThrow(/circular/);
  const deep = Array.from({ length: 13 }).reduce((inner) => new Set([inner]), "x");
  expect(() => through("JSONExt", deep)).toThrow(/more than 12 levels/);
  const huge = Buffer.from(`["[[BI]]${"9".repeat(100_001)}"]`);
  expect(() => createSerializer("JSONExt").deserialize(huge, "REQ")).toThrow(/digits/);
});

describe("the option", () => {
  test.each([
    [null, Serializers.JSON],
    ["json", Serializers.JSON],
    ["MSGPACK", Serializers.MsgPack],
    [{ type: "cbor", options: {} }, Serializers.CBOR],
  ])("%p names a built-in serializer", (option, Class) => {
    expect(createSerializer(option).constructor).toBe(Class);
  });

  test("may be the user's own", () => {
    const own = { serialize: () => Buffer.alloc(0), deserialize: () => ({}) };
    expect(createSerializer(own)).toBe(own);
  });

  test.each([
    ["Avro", /"Avro" is not supported. Use "JSON", "MsgPack", "CBOR"/],
    [{ type: "JSONExt", options: { customs: [{ prefix: "DT" }] } }, /'customs' must be/],
    [{ serialize() {} }, /not understood/],
    [{ type: "CBOR", options: { useRecords: true } }, /no options.*"useRecords"/],
  ])("%p is refused", (option, message) => {
    expect(() => createSerializer(option)).toThrow(message);
  });
});
