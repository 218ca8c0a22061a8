import { schemaFile, useProjects } from "./command";

const project = useProjects();

const answering = (name: string, answer: string, more = "") =>
  schemaFile(name, `actions: { get: () => "${answer}" }, ${more}`);

describe.each(["commonjs", "module"])("in a project of type %s", (type) => {
  const service = (name: string, answer: string, imports = "") => `${imports}
    import { Action, Service } from "isomerjs";
    import { Words } from "../lib/words.js";
    @Service("${name}")
    export class Speaker {
      calls = 0;
      constructor(private words: Words) {}
      @Action() get() { return ${answer}; }
      @Action() count() { return ++this.calls; }
    }`;

  test("files change, break, are fixed, added and deleted", async () => {
    const { start, write, remove } = project({
      "package.json": JSON.stringify({ type }),
      "lib/word.ts": `export const word: string = "one";`,
      "lib/words.ts": `import { word } from "./word.js"; export class Words { word = word; }`,
      "services/a.service.ts": service("a", "this.words.word"),
      "services/bystander.service.cjs": `let n = 0; ${schemaFile("by", "actions: { count: () => ++n }")}`,
    });
    const run = start(["--hot", "--repl", "services"]);
    expect(await run.ask("call a.get")).toContain("'one'");
    expect(await run.ask("call by.count")).toMatch(/^1\n/);

    write({ "lib/word.ts": `export const word: string = "two";` });
    await run.answers("call a.get", "'two'");

    write({ "services/a.service.ts": "export class {{" });
    await run.prints(/Could not load 'services\/a.service.ts': SyntaxError/);
    expect(await run.ask("call a.get")).toContain("'two'");

    write({
      "services/a.service.ts": service("a", "late", `import { late } from "../new/late.js";`),
    });
    await run.prints(/Could not load 'services\/a.service.ts'.*Cannot find module/);
    write({ "new/late.ts": `export const late = "three";` });
    await run.answers("call a.get", "'three'");

    write({ "services/b.service.ts": service("b", "'new ' + this.words.word") });
    await run.answers("call b.get", "'new two'");

    remove("services/a.service.ts");
    await run.answers("call a.get", "ServiceNotFoundError");
    expect(await run.ask("call by.count")).toMatch(/^2\n/);
    expect(await run.stop()).toBe(0);
  }, 60_000);
});

test("the documented dev script works, and a running call finishes on the old code", async () => {
  const slow = (answer: string) =>
    schemaFile(
      "slow",
      `actions: { get: async () => {
        console.log("running");
        while (!require("fs").existsSync("go")) await new Promise((r) => setTimeout(r, 10));
        return "${answer}";
      } }, created() { console.log("created ${answer}"); }, stopped() { console.log("stopped ${answer}"); }`,
    );
  const { start, write } = project({
    "moleculer.dev.config.js": "exports.gracefulStopTimeout = 20000;",
    "services/slow.service.js": slow("old"),
  });
  const run = start("--repl --hot --config moleculer.dev.config.js services".split(" "));
  const answer = run.ask("call slow.get");
  await run.prints(/^running/);
  write({ "services/slow.service.js": `console.log("read"); ${slow("new")}` });
  await run.prints(/^read/);
  expect(run.stdout).not.toContain("stopped old");
  write({ go: "" });
  expect(await answer).toContain("'old'");
  await run.prints(/Loaded 'services\/slow.service.js'/);
  expect(await run.ask("call slow.get")).toContain("'new'");
});

test("no call is lost while a service is swapped", async () => {
  const { start, write } = project({
    "isomer.config.json": `{ "hotReload": true }`,
    "a.service.js": answering("a", "v1"),
    "caller.service.js": schemaFile(
      "caller",
      `dependencies: "a", started() {
        setInterval(() => this.broker.call("a.get").then(console.log, (e) => console.log("lost")), 2);
      }`,
    ),
  });
  const run = start(["."]);
  await run.prints(/^v1$/);
  const slowStart = "started: () => new Promise((r) => setTimeout(r, 50))";
  write({ "a.service.js": answering("a", "v2", slowStart) });
  await run.prints(/^v2$/);
  expect(run.stdout).not.toContain("lost");
});

test("a service that holds a port is reloaded, and comes back if its successor fails", async () => {
  const web = (answer: string, before = "") =>
    schemaFile(
      "web",
      `async started() {
        ${before}
        this.server = require("http").createServer((_, res) => res.setHeader("connection", "close").end("${answer}"));
        await new Promise((r) => this.server.listen(globalThis.port ?? 0, "127.0.0.1", r));
        console.log("port " + (globalThis.port = this.server.address().port));
      },
      stopped() { return new Promise((r) => this.server.close(r)); }`,
    );
  const { start, write } = project({ "web.service.js": web("one") });
  const run = start(["-H", "web"]);
  const [port] = await run.prints(/^port (\d+)/);
  const page = async () => (await fetch(`http://127.0.0.1:${port}`)).text();
  await run.prints(/Node '.*' started/);

  write({ "web.service.js": web("two") });
  await run.prints(/^port/, 2);
  expect(await page()).toBe("two");

  write({ "web.service.js": web("three", "throw new Error('typo');") });
  await run.prints(/Could not load 'web.service.js': Error: typo/);
  expect(await page()).toBe("two");
});

test("calls wait for a service that has to stop before its successor starts", async () => {
  const slowly = "stopped: () => new Promise((r) => setTimeout(r, 100))";
  const { start, write } = project({
    "a.service.js": answering("a", "v1", slowly),
    "caller.service.js": schemaFile(
      "caller",
      `dependencies: "a", actions: { relay: (ctx) => ctx.call("a.get") }, started() {
        setInterval(() => this.actions.relay().then(console.log, (e) => console.log("lost")), 2);
      }`,
    ),
  });
  const run = start(["-H", "."]);
  await run.prints(/^v1$/);
  write({ "a.service.js": answering("a", "v2", slowly) });
  await run.prints(/^v2$/);
  expect(run.stdout).not.toContain("lost");
});

test("a node that is broken from the start waits for the fix", async () => {
  const { start, write } = project({
    "a.service.js": "syntax error",
    "b.service.js": answering("b", "b", "started() { throw new Error('no database'); }"),
  });
  const run = start(["-H", "-r", "."]);
  await run.prints(/Could not load 'a.service.js'/);
  await run.prints(/no database/);
  write({ "b.service.js": answering("b", "mended") });
  expect(await run.ask("call b.get")).toContain("'mended'");
  write({ "a.service.js": `Promise.reject(new Error("stray")); ${answering("a", "mended")}` });
  await run.answers("call a.get", "'mended'");
  await run.prints(/stray/);
});

test("a copied file takes nothing from the original, and a renamed one keeps its service", async () => {
  const { start, write, remove } = project({ "a.service.js": answering("a", "original") });
  const run = start(["-H", "-r", "."]);
  await run.ask("");
  write({ "copy.service.js": answering("a", "copy") });
  await run.prints(/'a' is already defined in 'a.service.js'/);
  expect(await run.ask("call a.get")).toContain("'original'");

  remove("a.service.js");
  await run.answers("call a.get", "'copy'");

  write({ "copy.service.js": answering("b", "renamed") });
  await run.answers("call b.get", "'renamed'");
  expect(await run.ask("call a.get")).toContain("ServiceNotFoundError");
});

test("the old code does not answer from the cache", async () => {
  const cached = (answer: string) =>
    schemaFile("a", `actions: { get: { cache: true, handler: () => "${answer}" } }`);
  const { start, write } = project({ "a.service.js": cached("old") });
  const run = start(["-H", "-r", "a"], { CACHER: "memory" });
  expect(await run.ask("call a.get")).toContain("'old'");
  write({ "a.service.js": cached("new") });
  await run.prints(/Loaded 'a.service.js'/);
  expect(await run.ask("call a.get")).toContain("'new'");
});

test.each(["commonjs", "module"])("an injected service is the running one (%s)", async (type) => {
  const store = (name: string) => `import { Service } from "isomerjs";
    @Service("store") export class Store { state = "cold"; started() { this.state = "${name}"; } }`;
  const { start, write } = project({
    "package.json": JSON.stringify({ type }),
    "api.service.ts": `import { Action, Service } from "isomerjs";
      import { Store } from "./store.service.js";
      @Service("api") export class Api {
        constructor(private store: Store) {}
        @Action() get() { return this.store.state; }
      }`,
    "store.service.ts": store("first"),
  });
  const run = start(["-H", "-r", "."]);
  expect(await run.ask("call api.get")).toContain("'first'");
  write({ "store.service.ts": store("second") });
  await run.prints(/Loaded 'api.service.ts'/);
  expect(await run.ask("call api.get")).toContain("'second'");
});

test("services get a reloaded provider only once the service that opens it has started", async () => {
  const db = (version: string) => `import { container, singleton } from "tsyringe";
    @singleton() export class Db { version = "${version}"; isOpen = false; }
    container.register("db", { useToken: Db });`;
  const opener = (before = "") => `import { Service } from "isomerjs";
    import { inject } from "tsyringe";
    @Service("opener") export class Opener {
      constructor(@inject("db") private db: any) {}
      async started() { ${before} await new Promise((r) => setTimeout(r, 50)); this.db.isOpen = true; }
      async stopped() { this.db.isOpen = false; }
    }`;
  const user = (name: string, imports: string, type: string, path: string) => `
    import { Action, Service } from "isomerjs"; ${imports}
    @Service("${name}") export class User {
      constructor(private held: ${type}) {}
      @Action() get() { return ${path}.isOpen ? "${name} " + ${path}.version : "closed"; }
    }`;
  const { start, write } = project({
    "db.ts": db("v1"),
    "repo.ts": `import { inject, singleton } from "tsyringe";
      @singleton() export class Repo { constructor(@inject("db") public db: any) {} }`,
    "api.service.ts": user("api", `import { Db } from "./db";`, "Db", "this.held"),
    "far.service.ts": user("far", `import { Repo } from "./repo";`, "Repo", "this.held.db"),
    "opener.service.ts": opener(),
    "caller.service.js": schemaFile(
      "caller",
      `dependencies: ["api", "far", "opener"], started() {
        const call = (name) => this.broker.call(name + ".get").then(console.log, () => console.log("lost"));
        setInterval(() => ["api", "far"].forEach(call), 10);
      }`,
    ),
  });
  const run = start(["-H", "."]);
  await run.prints(/^far v1$/);
  write({ "db.ts": db("v2") });
  await run.prints(/^api v2$/);
  await run.prints(/^far v2$/);

  write({ "db.ts": db("v3"), "opener.service.ts": opener("throw new Error('typo');") });
  await run.prints(/'api.service.ts' waits for 'opener.service.ts'/);
  write({ "opener.service.ts": opener() });
  await run.prints(/^api v3$/);
  await run.prints(/^far v3$/);
  expect(run.stdout).not.toMatch(/^(closed|lost)$/m);
});
