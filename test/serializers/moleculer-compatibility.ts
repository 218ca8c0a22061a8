import { createRequire } from "node:module";
import path from "node:path";
import fc from "fast-check";
import { createSerializer } from "../../src/serializers";

/** Exchanges values with the serializers of one Moleculer package from test/peers. */
export function describeCompatibility(packageName: string) {
  const peers = createRequire(path.resolve(__dirname, "../peers/package.json"));
  const { resolve, JSONExt } = peers(packageName).Serializers;
  const hasJsonExt = JSONExt !== undefined;

  describe.each(["JSON", "MsgPack", "CBOR", "Notepack", ...(hasJsonExt ? ["JSONExt"] : [])])(
    `%s beside ${packageName}`,
    (name) => {
      const ours = createSerializer(name);
      const theirs = resolve(name);
      theirs.init({ fatal: (_: string, error: Error) => expect(error).toBeUndefined() });
      const sent = (data: unknown) => theirs.deserialize(ours.serialize({ data }, "RES")).data;
      const received = (data: unknown) =>
        (ours.deserialize(theirs.serialize({ data }), "RES") as any).data;

      test.each<[string, unknown]>([
        ["empty values", [{}, [], "", null, 0, false]],
        ["numbers", [1.5, -1, 2 ** 31, -(2 ** 31), 1700000000123, -1700000000123, 2 ** 53 - 1]],
        ["huge numbers", [1e300]],
        ["text", ["é€😀", "x".repeat(70_000)]],
        ["undefined fields", { a: undefined, b: 1 }],
        ["a field named constructor", { constructor: "x", toJSON: 1, hasOwnProperty: null }],
        ["bytes", [Buffer.alloc(0), Buffer.from([0, 255]), Buffer.alloc(70_000, 7)]],
        ["dates", [0, 1700000000000, 1700000000123, -1500, 2 ** 43].map((time) => new Date(time))],
      ])("%s arrive in both directions as between two Moleculer nodes", (title, data) => {
        const expected = name === "JSON" ? JSON.parse(JSON.stringify(data)) : data;
        expect(sent(data)).toEqual(expected);
        // notepack.io itself writes a whole number past 64 bits as another.
        if (name !== "Notepack" || title !== "huge numbers")
          expect(received(data)).toEqual(expected);
      });

      test("any JSON value arrives in both directions", () => {
        const json = fc.jsonValue().map((value) => JSON.stringify(value));
        fc.assert(
          fc.property(json, (text) => {
            fc.pre(!text.includes("__proto__"));
            expect(JSON.stringify(sent(JSON.parse(text)))).toBe(text);
            if (name === "Notepack" && /e\+|\d{17}/.test(text)) return;
            expect(JSON.stringify(received(JSON.parse(text)))).toBe(text);
          }),
          { seed: 1, numRuns: 200 },
        );
      });

      test("Moleculer can read a packet made from values that its own encoder or decoder refuses", () => {
        const data = JSON.parse('{"__proto__":{"admin":true},"kept":1}');
        Object.assign(data, { list: [undefined, 1], method() {}, when: new Date(NaN) });
        const arrived = sent(data);
        expect(arrived).toMatchObject({ kept: 1, when: null });
        expect([arrived.list[0] ?? null, arrived.list[1]]).toEqual([null, 1]);
        expect([arrived.method, arrived.admin]).toEqual([undefined, undefined]);
      });
    },
  );

  if (!hasJsonExt) return;
  test("JSONExt's own types, and the user's, arrive in both directions", () => {
    const customs = [
      {
        prefix: "URL",
        check: (value: unknown) => value instanceof URL,
        serialize: (url: URL) => url.href,
        deserialize: (href: string) => new URL(href),
      },
    ];
    const ours = createSerializer({ type: "JSONExt", options: { customs } });
    const theirs = new JSONExt({ customs });
    const data = {
      own: [-(2n ** 70n), /a|b/gi, new URL("http://localhost/a")],
      nested: new Map([["a", new Set([new Date(5), Buffer.from([1]), "[[BI]]1"])]]),
      text: ["[[", "[[DT]]5", "[[ES]]x", "[[XX]]y"],
    };
    expect(theirs.deserialize(ours.serialize(data, "RES"))).toEqual(data);
    expect(ours.deserialize(theirs.serialize(data), "RES")).toEqual(data);
  });
}
