import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { freePort } from "../support";
import { ROOT, useProjects } from "./command";

const project = useProjects();

const service = (body: string, head = "") => `
  import { Action, Service } from "isomerjs";
  ${head}
  @Service("posts") export class Posts { ${body} }`;

describe("isomer new", () => {
  test("it writes a project that depends on a copy of this Isomer", async () => {
    const { folder, start } = project();
    const run = start(["new", "My Shop", "--no-install"], { HOME: folder });
    expect([await run.ended, run.stderr]).toEqual([0, ""]);
    const made = join(folder, "My Shop");
    const { name, dependencies } = JSON.parse(readFileSync(join(made, "package.json"), "utf8"));
    expect(name).toBe("my-shop");
    expect(existsSync(join(made, dependencies.isomerjs.replace("file:", "")))).toBe(true);
    expect(readdirSync(made)).toEqual(expect.arrayContaining([".gitignore", "Dockerfile"]));
  }, 60_000);

  test("it refuses a folder that is not empty, and leaves nothing after a failure", async () => {
    const { folder, refusal } = project({ "taken/notes.txt": "mine" });
    expect(await refusal(["new", "taken"])).toContain("is not empty");
    expect(await refusal(["new", "a", "--template", "vue"])).toContain("plain or nest");
    expect(await refusal(["new", "a"], { PATH: folder })).toContain("Put it on the PATH");
    expect(readdirSync(folder, { recursive: true })).toEqual(["taken", "taken/notes.txt"]);
  });
});

describe("a first mistake gets its fix", () => {
  test("a missing @Service", async () => {
    const { refusal } = project({
      "a.service.ts": service("@Action() list() {}").replace('@Service("posts")', ""),
    });
    expect(await refusal(["."])).toContain("Export a @Service class");
  });

  test.each([
    ["no decorator metadata", { experimentalDecorators: true }, '"emitDecoratorMetadata"'],
    ["standard decorators", {}, '"experimentalDecorators"'],
  ])("a build with %s", async (_, options, fix) => {
    const head = `import { IsInt } from "class-validator"; class Page { @IsInt() size!: number }`;
    const { outputText } = ts.transpileModule(service("@Action() list(page: Page) {}", head), {
      compilerOptions: {
        ...options,
        target: ts.ScriptTarget.ES2023,
        module: ts.ModuleKind.CommonJS,
      },
    });
    expect(await project({ "a.service.js": outputText }).refusal(["."])).toContain(fix);
  });

  test("a missing @Service beside a service, two copies of a peer, and no server", async () => {
    const head = `import "other"; import "class-transformer"; export class Users { @Action() get() {} }`;
    const { folder, start } = project({
      "a.service.ts": service("", head),
      "node_modules/other/index.js": `require("class-transformer");`,
    });
    const [from, to] = [ROOT, folder].map((root) => join(root, "node_modules/class-transformer"));
    for (const name of ["package.json", "cjs"])
      cpSync(join(from!, name), join(to!, name), { recursive: true });
    const run = start(["."], { TRANSPORTER: `nats://127.0.0.1:${await freePort()}` });
    await run.prints(/Users has handlers but no @Service.*Add @Service\("name"\)/);
    await run.prints(/2 copies of class-transformer are loaded.*npm dedupe/);
    await run.prints(/Cannot reach .*Check that the server runs/);
  });
});

describe("providers in the config", () => {
  const pool = `export class Pool { constructor(readonly id: string) {} }`;
  const posts = (word: string) =>
    service(
      `constructor(readonly pool: Pool) {} @Action() get() { return "${word} " + this.pool.id; }`,
      `import { Pool } from "./pool";`,
    );
  const config = (factory: string) => `
    import { Pool } from "./pool";
    export default { providers: [
      { token: "url", useFactory: () => console.log("opened"), dispose: () => console.log("closed") },
      { token: Pool, useFactory: async () => ${factory} },
    ] };`;

  test("they stay open across reloads, also when their own file changes", async () => {
    const { start, write } = project({
      "pool.ts": pool,
      "isomer.config.ts": config(`new Pool("pool")`),
      "a.service.ts": posts("first"),
    });
    const run = start(["--hot", "--repl", "."]);
    await run.answers("call posts.get", "first pool");
    write({ "pool.ts": `${pool}\n`, "a.service.ts": posts("second") });
    await run.answers("call posts.get", "second pool");
    await run.prints(/'pool.ts' has changed.*Restart/);
    expect(await run.stop()).toBe(0);
    expect(run.stdout.match(/opened|closed/g)).toEqual(["opened", "closed"]);
  });

  test("one that fails ends the command with its cause, and closes the others", async () => {
    const { start } = project({
      "pool.ts": pool,
      "isomer.config.ts": config(`Promise.reject(new Error("refused"))`),
      "a.service.ts": posts("first"),
    });
    const run = start(["."]);
    expect(await run.ended).toBe(1);
    expect(run.stderr).toContain("The provider Pool could not be opened: refused");
    expect(run.stdout).toContain("closed");
  });
});
