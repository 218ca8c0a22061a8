import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  addPackage,
  compile,
  install,
  makeRepository,
  type ModuleType,
  node,
  pack,
  run,
  tool,
} from "./projects";
import { newProject, testStarters } from "./starters";

jest.setTimeout(480_000);

const TYPES: ModuleType[] = ["commonjs", "module"];
const nest = (major: number, ...more: string[]) =>
  ["common", "core", "platform-express", ...more].map((name) => `@nestjs/${name}@${major}`);

/** Starts every install at once. Each test awaits the one that it needs. */
function prepare(root: string) {
  const repository = makeRepository(join(root, "repository"));
  const packed = repository.then(() => pack(join(root, "repository")));
  const tarball = packed.then((result) => result.tarball);

  async function plainProject(name: string, source: Promise<string>) {
    const project = await install(join(root, name), await source);
    for (const type of TYPES) addPackage(project, type, type, "plain-app.ts");
    await compile(project, ...TYPES);
    return project;
  }

  async function nestProject(name: string, type: ModuleType, packages: string[], apps: string[]) {
    const project = await install(join(root, name), await tarball, ...packages);
    const folder = addPackage(project, "app", type, ...apps);
    await compile(project, "app");
    return folder;
  }

  const plainTarball = plainProject("tarball", tarball);
  return {
    packed,
    nestStarter: plainTarball.then((project) => newProject(project, join(root, "nest-starter"))),
    tarball: plainTarball,
    git: plainProject("git", repository),
    nest11: nestProject("nest11", "commonjs", nest(11), ["nest-app.ts"]),
    nest12: nestProject("nest12", "module", nest(12, "terminus"), [
      "nest-app.ts",
      "terminus-app.ts",
      "schema-app.ts",
    ]),
  };
}

let root: string;
let ready: ReturnType<typeof prepare>;
let settled: Promise<unknown>;

beforeAll(() => {
  root = mkdtempSync(join(tmpdir(), "isomer-package-"));
  ready = prepare(root);
  settled = Promise.allSettled(Object.values(ready));
});

afterAll(async () => {
  await settled;
  rmSync(root, { recursive: true, force: true });
});

describe("the tarball", () => {
  test("holds the build and the manual, and no source or test", async () => {
    const { files } = await ready.packed;
    expect(files).toEqual(expect.arrayContaining(["dist/cli.js", "docs/nest.md", "LICENSE"]));
    const expected =
      /^(dist\/.*\.(js|css|d\.ts)|(alias|docs|templates)\/.*|package\.json|LICENSE|[A-Z]+\.md)$/;
    expect(files.filter((file) => !expected.test(file))).toEqual([]);
  });

  test("passes publint", async () => {
    const { tarball } = await ready.packed;
    expect(await tool(root, "publint", "--strict", tarball)).toContain("All good!");
  });

  test("passes attw", async () => {
    const { tarball } = await ready.packed;
    const report = await tool(root, "attw", "--no-definitely-typed", tarball);
    expect(report).toContain("No problems found");
  });
});

describe.each([
  [11, "commonjs"],
  [12, "module"],
] as const)("in a Nest %i project of type %s", (major, type) => {
  let folder: string;
  let report: Record<string, unknown>;

  beforeAll(async () => {
    folder = await ready[`nest${major}`];
    const core = readFileSync(join(folder, "../node_modules/@nestjs/core/package.json"), "utf8");
    expect(parseInt(JSON.parse(core).version)).toBe(major);
    // Nest ends the process by the signal that it caught, which is a failure to a parent.
    const output = await run(folder, "sh", "-c", '"$0" nest-app.js; echo $?', process.execPath);
    const [json, status] = output.split("\n").filter((line) => line !== "Terminated");
    expect([output, status]).toEqual([expect.stringMatching(/^\{/), "143"]);
    report = JSON.parse(json!);
  });

  test("enhancers, request scope, clients and errors work", () => {
    expect(report).toMatchObject({
      format: type,
      guard: ["secret", 403],
      globalGuard: 403,
      validationPipe: [1, 400],
      filter: "filtered",
      early: ["pong", "heard"],
      lazy: "lazy",
      requestScope: [["staff", "staff"], 403],
      http: ["[2!]", 400],
      health: { isomer: { status: "up" } },
    });
  });

  test("the broker starts after every provider, and on SIGTERM drains before any", () => {
    const thrice = (hook: string) => [hook, hook, hook];
    expect(report.order).toEqual([
      ...[...thrice("init"), ...thrice("bootstrap"), "started"],
      ...["drained", "stopped", ...thrice("destroy")],
    ]);
  });

  if (major === 11) {
    test("Terminus is not needed", () => {
      expect(existsSync(join(folder, "../node_modules/@nestjs/terminus"))).toBe(false);
    });

    test("isomerjs alone loads neither Nest nor a transport's client nor the compiler", async () => {
      const loadedBy = async (entry: string) =>
        node(folder, "-p", `require("${entry}"), Object.keys(require.cache).join("\\n")`);
      const heavy = /node_modules\/(@nestjs|rxjs|nats|ioredis|@swc)\//;
      expect(await loadedBy("isomerjs")).not.toMatch(heavy);
      expect(await loadedBy("isomerjs/testing")).not.toMatch(heavy);
      expect(await loadedBy("isomerjs/nest")).toMatch(heavy);
    });
  } else {
    test("a parameter's Standard Schema is checked by its pipe, or reported without one", async () => {
      expect(JSON.parse(await node(folder, "schema-app.js"))).toEqual({
        answers: [5, 400, 6, 400],
        withoutPipe: expect.stringMatching(
          /^Parameter 1 of Numbers\.\w+ has a schema, but no pipe/,
        ),
      });
    });

    test("Terminus takes the health indicator", async () => {
      expect(await node(folder, "terminus-app.js")).toBe("ok 503");
    });
  }
});

describe.each(["tarball", "git"] as const)("installed from its %s", (source) => {
  test("it brings neither Nest nor Moleculer along", async () => {
    const project = await ready[source];
    const names = ["@nestjs/core", "moleculer", "tsyringe"];
    expect(names.filter((name) => existsSync(join(project, "node_modules", name)))).toEqual([
      "tsyringe",
    ]);
  });

  test.each(TYPES)("a service of type %s compiles, is called and is tested", async (type) => {
    const output = await node(join(await ready[source], type), "plain-app.js");
    expect(JSON.parse(output)).toEqual({ format: type, sum: 5, refused: true, stubbed: 42 });
  });

  test.each(TYPES)("the command runs a TypeScript service of type %s unbuilt", async (type) => {
    const project = await ready[source];
    const folder = addPackage(project, `unbuilt-${type}`, type, "greeter.service.ts");
    const isomer = join(project, "node_modules/.bin/isomer");
    expect(await run(folder, isomer, "--silent", "greeter.service.ts")).toBe("Hello, Ada 422");
  });
});

testStarters(() => ({ ...ready, root }));
