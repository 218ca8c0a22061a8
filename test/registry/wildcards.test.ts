import fc from "fast-check";
import { settle, useNetwork } from "../support/networks";

const network = useNetwork();

/** The documented meaning of a pattern, written as plainly as possible. */
function matches(pattern: string, event: string) {
  const source = pattern.replace(
    /\*+|\?|\./g,
    (piece) => ({ ".": "\\.", "?": ".", "*": "[^.]*" })[piece] ?? ".*",
  );
  return new RegExp(`^${source}$`).test(event);
}

const dotted = (...segments: string[]) =>
  fc
    .array(fc.constantFrom(...segments), { minLength: 1, maxLength: 4 })
    .map((parts) => parts.join("."));

// With disableBalancer a pattern also becomes a subject, which must cover whatever it matches.
test.each([
  ["by the sender", false],
  ["by the server's queue groups", true],
])(
  "an event reaches exactly the patterns that match it, balanced %s",
  async (_, disableBalancer) => {
    const pattern = dotted(
      "a",
      "b",
      "ab",
      "*",
      "**",
      "a*",
      "*b",
      "a**",
      "**b",
      "a*b",
      "a?",
      "?",
      "a?b",
    );
    const patterns = [...new Set(fc.sample(pattern, { seed: 4, numRuns: 300 }))];
    const heard: string[] = [];
    const services = patterns.map((name, n) => ({
      name: `s${n}`,
      events: { [name]: () => void heard.push(name) },
    }));
    const listener = await network.start({ nodeID: "listener", disableBalancer }, ...services);
    const sender = await network.start({ nodeID: "sender", disableBalancer });

    const property = fc.asyncProperty(dotted("a", "b", "ab", "aab", "c"), async (event) => {
      heard.length = 0;
      await sender.emit(event);
      await settle(sender, listener);
      expect(heard.sort()).toEqual(patterns.filter((each) => matches(each, event)).sort());
    });
    await fc.assert(property, { seed: 4, numRuns: 200 });
  },
);

test("the index follows services as they come and go", async () => {
  const heard: string[] = [];
  const service = (name: string, pattern: string) => ({
    name,
    events: { [pattern]: () => void heard.push(name) },
  });
  const node = await network.start("node", service("one", "user.*"), service("two", "user.*"));
  const sender = await network.start("sender");
  const audience = async () => {
    await settle(node, sender);
    await sender.emit("user.created");
    await settle(sender, node);
    return heard.splice(0).sort();
  };
  expect(await audience()).toEqual(["one", "two"]);
  await node.destroyService("one");
  expect(await audience()).toEqual(["two"]);
  await node.replaceService(service("three", "*.created"));
  expect(await audience()).toEqual(["three", "two"]);
});
