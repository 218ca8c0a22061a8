// The steps of docs/moving-from-moleculer.md that put the mode in Moleculer's place, from a tarball.
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { checkout, compile, install, node, run } from "../package/projects";

jest.setTimeout(480_000);

const root = mkdtempSync(join(tmpdir(), "isomer-alias-"));
const project = join(root, "app");
const write = (name: string, text: string) => writeFileSync(join(project, name), text);

beforeAll(async () => {
  // A copy, since packing the checkout itself would build it.
  const source = join(root, "isomer");
  for (const name of ["alias", "dist"])
    cpSync(join(checkout, name), join(source, name), { recursive: true });
  const { scripts, ...manifest } = require("../../package.json");
  writeFileSync(join(source, "package.json"), JSON.stringify(manifest));
  const tarball = join(source, await run(source, "npm", "pack", "--silent"));

  await install(project, tarball, "moleculer@0.15.2", "moleculer-web@0.11.0", "moleculer-db@0.9.0");
  await run(project, "npm", "pack", "./node_modules/isomerjs/alias");
  const alias = [
    "dependencies.moleculer=file:moleculer-0.15.2.tgz",
    "overrides.moleculer=$moleculer",
  ];
  await run(project, "npm", "pkg", "set", ...alias);
  await run(project, "npm", "install");
});

afterAll(() => rmSync(root, { recursive: true, force: true }));

test("require and import give the mode, with every name, to programs and add-ons", async () => {
  write(
    "names.mjs",
    `import { createRequire } from "node:module";
    import Moleculer, * as named from "moleculer";
    import * as direct from "isomerjs/moleculer";
    import Gateway from "moleculer-web";
    const required = createRequire(import.meta.url)("moleculer");
    const isSame = (name) => [named, direct, Moleculer].every((each) => each[name] === required[name]);
    const isOurs = new Gateway.Errors.NotFoundError() instanceof direct.Errors.MoleculerError;
    console.log(Object.keys(required).filter(isSame).length === Object.keys(required).length, isOurs);`,
  );
  expect(await node(project, "names.mjs")).toBe("true true");
});

test("moleculer-runner is still there", async () => {
  write(
    "once.service.js",
    `module.exports = { name: "once", events: { "$broker.started"() {
      console.log("register" in this.broker);
      void this.broker.stop();
    } } };`,
  );
  const runner = join(project, "node_modules/.bin/moleculer-runner");
  expect(await node(project, runner, "--silent", "once.service.js")).toBe("true");
});

test("a TypeScript application compiles, as CommonJS and as an ES module", async () => {
  for (const name of ["app.cts", "app.mts"])
    cpSync(join(__dirname, "application.types.ts"), join(project, "typed", name));
  const output = await compile(project, "typed").catch((error: Error) => error.message);
  // The gateway's own declarations have errors, whatever they are compiled against.
  const errors = String(output).match(/^.*error TS.*$/gm) ?? [];
  expect(errors.filter((line) => !line.startsWith("node_modules/moleculer-web/"))).toEqual([]);
  expect(output === undefined || errors.length > 0).toBe(true);
});

test.each([
  ["the alias alone", []],
  ["moduleNameMapper", ["--config", "jest.isomer.config.js"]],
])("the sample's Jest tests pass with %s", async (_, flags) => {
  const folder = join(project, "sample");
  const filter = (path: string) => !path.endsWith("node_modules");
  cpSync(join(checkout, "samples/moleculer"), folder, { recursive: true, filter });
  const args = [require.resolve("jest/bin/jest"), "-i", "--transform={}", "--json", ...flags];
  expect(JSON.parse(await node(folder, ...args))).toMatchObject({
    numPassedTests: 9,
    success: true,
  });
});
