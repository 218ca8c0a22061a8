import fs from "node:fs";
import path from "node:path";

const root = path.resolve(__dirname, "../..");
const read = (file: string) => fs.readFileSync(path.join(root, file), "utf8");
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, it]) => it!);

const source = (fs.readdirSync(path.join(root, "src"), { recursive: true }) as string[])
  .filter((name) => name.endsWith(".ts") && !name.startsWith("moleculer"))
  .map((name) => read(`src/${name}`))
  .join("\n");

test("the log lines that the page on production quotes are in the source", () => {
  const quoted = found(read("docs/production.md").split("### Log lines")[1]!, /^\| `(.+?)`/gm);
  expect(quoted.length).toBeGreaterThan(10);
  expect(quoted.filter((line) => !source.includes(line))).toEqual([]);
});

test("the tests that the table of faults names exist", () => {
  const named = found(read("docs/faults.md"), /`([\w-]+\/[\w.-]+\.ts)`/g);
  expect(named.length).toBeGreaterThan(20);
  expect(named.filter((file) => !fs.existsSync(path.join(root, "test", file)))).toEqual([]);
});
