import fc from "fast-check";
import { wholeStrings } from "../../src/redis/whole-strings";

test("however Redis's bytes are cut, all are passed on at once, in pieces of whole elements", () => {
  const text = fc.string({ unit: fc.constantFrom(..."$1\r\n*a"), maxLength: 30 });
  const element = fc.oneof(
    fc.constantFrom("+OK\r\n", ":12\r\n", "*3\r\n", "$-1\r\n", "-ERR $5\r\n"),
    text.map((content) => `$${content.length}\r\n${content}\r\n`),
  );
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(element), sizes, (elements, sizes) => {
      const all = elements.join("");
      const ends = elements.map((_, at) => elements.slice(0, at + 1).join("").length);
      let passed = "";
      const feed = wholeStrings((piece) => (passed += piece.toString()));
      for (let fed = 0, turn = 0; fed < all.length; turn++) {
        feed(Buffer.from(all.slice(fed, (fed += sizes[turn % sizes.length]!))));
        expect(passed).toBe(all.slice(0, ends.findLast((end) => end <= fed) ?? 0));
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});
