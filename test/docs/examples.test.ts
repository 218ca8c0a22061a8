import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";

const root = path.resolve(__dirname, "../..");
// Inside the checkout, so that "isomerjs" resolves to the built package by its own name.
const build = path.join(__dirname, "build");
const strict = path.join(root, "test/support/strict.cjs");
const node = (...args: string[]) =>
  promisify(execFile)(process.execPath, args, { cwd: build, timeout: 120_000 });

const markdownIn = (folder: string) =>
  (fs.readdirSync(path.join(root, folder), { recursive: true }) as string[])
    .filter((name) => name.endsWith(".md") && !name.includes("node_modules"))
    .map((name) => `${folder}/${name}`);
const pages = ["README.md", ...markdownIn("docs"), ...markdownIn("samples")];
const read = (page: string) => fs.readFileSync(path.join(root, page), "utf8");

const examples = pages.flatMap((page) =>
  [...read(page).matchAll(/^```ts( no-run)?\n(.*?)^```/gms)].map(([, noRun, code], index) => ({
    name: `${page.replace(/\.md$/, "").replaceAll("/", "-")}-${index + 1}`,
    runs: !noRun,
    code: code!,
  })),
);

let compilerOutput: string;

beforeAll(async () => {
  fs.rmSync(build, { recursive: true, force: true });
  fs.mkdirSync(build);
  for (const { name, code } of examples) fs.writeFileSync(path.join(build, `${name}.mts`), code);
  const compilerOptions = {
    ...{
      strict: true,
      target: "es2023",
      module: "node20",
      types: ["node", "jest"],
      skipLibCheck: true,
    },
    ...{ experimentalDecorators: true, emitDecoratorMetadata: true, noUnusedLocals: false },
  };
  fs.writeFileSync(
    path.join(build, "tsconfig.json"),
    JSON.stringify({ compilerOptions, include: ["*.mts"] }),
  );
  const { stdout } = await node(require.resolve("typescript/bin/tsc")).catch((error) => ({
    stdout: error.stdout || error.message,
  }));
  compilerOutput = stdout;
}, 150_000);

afterAll(() => fs.rmSync(build, { recursive: true, force: true }));

test("the examples compile", () => {
  expect(compilerOutput).toBe("");
});

test.each(examples.filter(({ runs }) => runs))(
  "$name runs strict, prints what it says, and ends",
  async ({ name, code }) => {
    const lines = (await node("--require", strict, `${name}.mjs`)).stdout.split("\n");
    for (const [, promised] of code.matchAll(/\/\/ => (.*)/g)) {
      expect(lines).toContain(promised);
      lines.splice(lines.indexOf(promised!), 1);
    }
  },
);

test.each(pages)("the links of %s lead somewhere", (page) => {
  const anchorsOf = (file: string) =>
    [...fs.readFileSync(file, "utf8").matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading!
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const prose = read(page).replace(/^```.*?^```/gms, "");
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, target, anchor]) => {
      const file = target ? path.join(root, path.dirname(page), target) : path.join(root, page);
      return !fs.existsSync(file) || (anchor !== "" && !anchorsOf(file).includes(anchor!));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
