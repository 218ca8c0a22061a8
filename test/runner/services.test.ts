import { utimesSync } from "node:fs";
import { join } from "node:path";
import { type Env, ROOT, schemaFile, useProjects } from "./command";

const project = useProjects();

describe("selecting services", () => {
  const files = {
    "services/math.service.js": schemaFile("math"),
    "services/post.service.ts": `export default { name: "post" as string };`,
    "services/user.service.js": schemaFile("user"),
    "services/user.service.ts": "this is the source of its compiled twin",
    "services/helper.js": "throw new Error('no service file');",
    "services/others/extra.service.js": schemaFile("extra"),
    "services/others/mandatory/main.service.js": schemaFile("main"),
    "top.service.js": schemaFile("top"),
    "node_modules/shared/index.js": schemaFile("shared"),
  };
  const selection =
    "services !services/others/**/*.service.js services/others/mandatory/main.service.js";

  test.each<[string, Env, string]>([
    ["", {}, ""],
    ["services top.service.js services/math.service.js", {}, "extra main math post top user"],
    [selection, {}, "main math post user"],
    ["", { SERVICES: selection.replaceAll(" ", ",") }, "main math post user"],
    ["", { SERVICEDIR: "services", SERVICES: "math,post, user" }, "math post user"],
    ["", { SERVICEDIR: "services/others" }, "extra main"],
    ["top", { SERVICEDIR: "services", SERVICES: "{math,post}.service.*" }, "math post"],
    ["", { SERVICES: "top,npm:shared" }, "shared top"],
    ["--mask **/m*.js services", {}, "main math"],
    ["services !extra !mandatory !p*.service.ts", {}, "math user"],
  ])("isomer %s with %j", async (args, env, names) => {
    const { services } = await project(files).inspect(args.split(" ").filter(Boolean), env);
    expect(services.sort().join(" ")).toBe(names);
  });

  test("an exclusion that excludes nothing and an outdated compiled twin are reported", async () => {
    const { folder, inspect } = project(files);
    utimesSync(join(folder, "services/user.service.js"), 0, 0);
    const { output } = await inspect(["services", "!top"]);
    expect(output).toMatch(/'!top' excludes nothing/);
    expect(output).toMatch(/'services\/user.service.ts' is newer/);
  });

  test.each<[string, Env, RegExp]>([
    ["!math services", { STRICT: "true" }, /'!math' excludes nothing/],
    ["servces", {}, /'servces' matches no file/],
    ["empty", {}, /'empty' holds no file that matches/],
    ["top", { SERVICEDIR: "nope" }, /'nope', named by SERVICEDIR, does not exist/],
    ["empty/none.js", {}, /'empty\/none.js' exports no service/],
    ["broken.ts", {}, /'broken.ts': SyntaxError[^]*broken.ts:2/],
    ["outer.mjs", {}, /'outer.mjs': SyntaxError[^]*inner.mjs:2/],
    ["needy.js", {}, /'needy.js'.*Cannot find module '.\/gone'/],
    ["top twin.js", {}, /'twin.js'.*'top' is already defined in 'top.service.js'/],
    ["failing.js", {}, /no database[^]*failing.js:1/],
  ])("refuses %s with %j", async (args, env, message) => {
    const { refusal } = project({
      ...files,
      "empty/none.js": "exports.limit = 5;",
      "broken.ts": "export default {\n  name: 'a',,\n};",
      "outer.mjs": "import './inner.mjs';",
      "inner.mjs": "\nlet x = ;",
      "needy.js": "require('./gone');",
      "twin.js": schemaFile("top"),
      "failing.js": schemaFile("failing", "started() { throw new Error('no database'); }"),
    });
    expect(await refusal(args.split(" "), env)).toMatch(message);
  });
});

test("a class that extends Moleculer's Service runs as it is", async () => {
  const run = project({
    "base.ts": `
      import { Service } from "moleculer";
      export class Base extends Service { shout(text: string) { return text + this.settings.end; } }`,
    "greeter.service.ts": `
      import { Base } from "./base";
      export default class extends Base {
        constructor(broker) {
          super(broker);
          this.parseServiceSchema({ name: "greeter", settings: { end: "!" }, actions: { hello: this.hello } });
        }
        hello() { return this.shout("Hello"); }
      }`,
    "math.service.js": `
      module.exports = class extends require("moleculer").Service {
        constructor(broker) { super(broker, { name: "math", actions: { one: () => "one" } }); }
      };`,
  }).start(["--repl", "."], { NODE_PATH: join(ROOT, "test/peers/node_modules") });
  expect(await run.ask("call greeter.hello")).toContain("'Hello!'");
  expect(await run.ask("call math.one")).toContain("'one'");
});

describe.each(["commonjs", "module"])("TypeScript in a project of type %s", (type) => {
  test("has decorator metadata, tsconfig paths and source-mapped stacks", async () => {
    const run = project({
      "package.json": JSON.stringify({ type }),
      "base.json": `{ "compilerOptions": { "module": "nodenext", "paths": { "@lib/*": ["./lib/*"] } } }`,
      "tsconfig.json": `\uFEFF{ /* a comment */ "extends": "./base.json", }`,
      // The project's own copy would not be the one that runs.
      "node_modules/isomerjs/index.js": "throw new Error('a second copy');",
      "lib/greeter.ts": `
        export interface Named { name: string }
        export enum Tone { Warm = "Hello" }
        export class Greeter { greet({ name }: Named) { return Tone.Warm + " " + name; } }`,
      "lib/dto/index.ts": `
        import { IsString } from "class-validator";
        export class Hello { @IsString() name: string = "world"; }`,
      "lib/late.cts": `export const answer: number = 42;`,
      "services/hello.service.ts": `import { Action, Client, InjectClient, Service, Unchecked } from "isomerjs";
        import { Greeter, Named } from "@lib/greeter";
        import { Hello } from "../lib/dto";
        import { Tone } from "../lib/greeter.js";

        interface Erased {
          lines: number;
        }
        @Service("hello")
        export class HelloService {
          constructor(private greeter: Greeter, @InjectClient("plain") private plain: Client<any>) {}
          @Action() greet(params: Hello) { return this.greeter.greet(params); }
          @Action() @Unchecked() relay(params: Named) { return this.plain.tone(); }
          @Action() async late() { return (await import("../lib/late.cjs")).answer; }
          @Action() where() { return new Error().stack!.split("\\n")[1]; }
        }
        export const plain = { name: "plain", actions: { tone: () => Tone.Warm } };`,
      "services/legacy.service.cjs": `module.exports = (broker) => ({
        name: "legacy",
        actions: { same: () => broker instanceof require("isomerjs").ServiceBroker },
      });`,
      "services/modern.service.mjs": `import { ServiceBroker } from "isomerjs";
        export default { name: "modern", actions: { same: (ctx) => ctx.broker instanceof ServiceBroker } };`,
    }).start(["--repl", "services"]);

    expect(await run.ask("call hello.greet")).toContain("'Hello world'");
    expect(await run.ask("call hello.greet --name 5")).toContain("ValidationError (422");
    expect(await run.ask("call hello.relay")).toContain("'Hello'");
    expect(await run.ask("call hello.late")).toMatch(/^42\n/);
    expect(await run.ask("call hello.where")).toContain("services/hello.service.ts:15:");
    expect(await run.ask("call legacy.same")).toMatch(/^true\n/);
    expect(await run.ask("call modern.same")).toMatch(/^true\n/);
    expect(run.stderr).toBe("");
  });

  test("two service files may import each other", async () => {
    const side = (own: string, other: string) => `
      import { singleton } from "tsyringe";
      import { Action, type Client, InjectClient, Service } from "isomerjs";
      import { ${other} } from "./${other}.service.js";
      @singleton() class Name { text = "${own}"; }
      @Service("${own}") export class ${own} {
        constructor(private own: Name, @InjectClient(() => ${other}) private other: Client<${other}>) {}
        @Action() name() { return this.own.text; }
        @Action() ask() { return this.other.name(); }
      }`;
    const run = project({
      "package.json": JSON.stringify({ type }),
      "Ping.service.ts": side("Ping", "Pong"),
      "Pong.service.ts": side("Pong", "Ping"),
    }).start(["--repl", "."]);
    expect(await run.ask("call Ping.ask")).toContain("'Pong'");
    expect(await run.ask("call Pong.ask")).toContain("'Ping'");
  });
});

test("a project in plain JavaScript loads neither the compiler nor the watcher", async () => {
  const run = project({
    "moleculer.config.js": "exports.logger = false;",
    "a.service.js": schemaFile(
      "a",
      `actions: { loaded: () => Object.keys(require.cache).filter((f) => /@swc|chokidar|tinyglobby/.test(f)) }`,
    ),
  }).start(["-r", "a.service.js"]);
  expect(await run.ask("call a.loaded")).toMatch(/^\[\]\n/);
});
