import { execFile } from "node:child_process";
import { symlinkSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ask } from "../console/support";
import { NODE, PROBES, ROOT, schemaFile, useProjects } from "../runner/command";
import { describeWithServers, startNats } from "../support";

const project = useProjects();

test("--moleculer runs CommonJS, ES modules, TypeScript and classes, with no Moleculer installed", async () => {
  const run = project({
    "moleculer.config.ts": `
      import type { BrokerOptions } from "moleculer";
      export default { nodeID: "one", metrics: { enabled: true }, stopped: () => console.log("closed") } satisfies BrokerOptions;`,
    "node_modules/add-on/index.js": `
      const { MoleculerError } = require("moleculer/src/errors");
      const isSame = MoleculerError === require("moleculer").Errors.MoleculerError;
      module.exports = { actions: { facts: (ctx) => [isSame, require("moleculer/package.json").version, ctx.broker.options.bulkhead.concurrency].join() } };`,
    "services/a.service.js": schemaFile("a", `mixins: [require("add-on")]`),
    "services/b.service.mjs": `
      import Moleculer, { Service } from "moleculer";
      export default class extends Service {
        constructor(broker) { super(broker, { name: "b", actions: { same: () => Moleculer.Service === Service } }); }
      }`,
    "services/c.service.ts": `
      import Moleculer from "moleculer";
      import { Action, Ctx, Context, Service } from "isomerjs";
      @Service({ name: "c" })
      export class C {
        @Action() async ask(@Ctx() ctx: Context) { return Moleculer.PROTOCOL_VERSION + (await ctx.call("b.same")); }
      }`,
  }).start(["--moleculer", "--repl", ...PROBES, "services"], { BULKHEAD_CONCURRENCY: "3" });
  expect(await run.ask("call a.facts")).toContain("true,0.15.2,3");
  expect(await run.ask("call c.ask")).toContain("5true");
  expect(await run.probe("/ready")).toEqual({ code: 200, body: '{"status":"ready"}' });
  expect((await run.probe("/metrics")).body).toContain("moleculer_request_total");
  expect(await run.stop()).toBe(0);
  expect(run.output.match(/^.*closed$/gm)).toHaveLength(1);
});

test("--hot reloads a service when a file that it requires changes, and loads a new one", async () => {
  const { start, write } = project({
    "services/greeter.service.js": `const word = require("./word"); ${schemaFile("greeter", 'actions: { hello: () => word + "!" }')}`,
    "services/word.js": `module.exports = "Hello";`,
  });
  const run = start(["--moleculer", "--hot", "--repl", "--silent", "services"]);
  await run.answers("call greeter.hello", "Hello!");
  // The watcher may not be ready for the first write.
  const change = (files, line, text) =>
    run.until(async () => {
      write(files);
      await new Promise((resolve) => setTimeout(resolve, 300));
      return (await run.ask(line)).includes(text);
    });
  await change({ "services/word.js": `module.exports = "Hi";` }, "call greeter.hello", "Hi!");
  await change(
    { "services/new.service.js": schemaFile("new", "actions: { up: () => 'is up' }") },
    "call new.up",
    "is up",
  );
});

test("--hot follows extra files, unloads a deleted service and warns of a changed config", async () => {
  const config = `module.exports = { hotReload: { extraFiles: { "word.txt": "greeter" } } };`;
  const { start, write, remove } = project({
    "moleculer.config.js": config,
    "word.txt": "Hello",
    "services/other.service.js": schemaFile("other", "actions: { up: () => 'is up' }"),
    "services/greeter.service.js": `const word = require("fs").readFileSync("word.txt", "utf8"); ${schemaFile("greeter", 'actions: { hello: () => word + "!" }')}`,
  });
  const run = start(["--moleculer", "--repl", "services"]);
  await run.answers("call greeter.hello", "Hello!");
  // The watchers may not be ready for the first write.
  await run.until(async () => {
    write({ "word.txt": "Hi", "moleculer.config.js": config });
    await new Promise((resolve) => setTimeout(resolve, 300));
    const isReloaded = (await run.ask("call greeter.hello")).includes("Hi!");
    return isReloaded && run.output.includes("'moleculer.config.js' has changed. Restart");
  });
  remove("services/other.service.js");
  await run.prints(/Service 'other' stopped/);
});

const SHOP = {
  "moleculer.config.js": `require("moleculer"); module.exports = { middlewares: [{ localAction: (next) => (ctx) => (ctx.meta.seen = true, next(ctx)) }] };`,
  "services/shop.service.js": schemaFile(
    "shop",
    `actions: {
      buy: { params: { item: "string" }, handler: (ctx) => ctx.emit("bought", ctx.params).then(() => [ctx.meta.seen, ctx.params.item]) },
      fail() { throw new TypeError("broken"); },
    },
    events: { bought() {} }`,
  ),
};

/** Uses the console that `run` serves, on the application `SHOP`. */
async function lookAtShop(run) {
  const [url] = await run.prints(/The console is at (\S+)/);
  const view = async (path: string, body?: object) =>
    JSON.parse((await ask(`${url}api/${path}`, {}, body)).text).view;
  const call = (name, params = {}) => view("send", { kind: "call", name, params });
  await run.until(async () => (await call("shop.buy", { item: "tea" })).result);
  expect(await call("shop.buy", { item: "tea" })).toMatchObject({ result: [true, "tea"] });
  expect((await call("shop.buy")).error.issues).toMatchObject([{ field: "item" }]);
  expect(JSON.stringify(await view("template?name=shop.buy"))).toContain("item");
  await run.until(async () => {
    await Promise.all([call("shop.buy", { item: "tea" }), call("shop.fail")]);
    const { rows } = await view("handlers");
    const isMeasured = rows.length === 3 && rows.every(({ rate }) => rate > 0);
    return (await view("tail?pattern=bought")).heard > 0 && isMeasured;
  });
  expect((await view("failures")).rows).toContainEqual(
    expect.objectContaining({ name: "shop.fail", type: "TypeError", message: "broken" }),
  );
  return view;
}

test("--console shows and calls the services, beside --hot and --repl", async () => {
  const { start, write } = project(SHOP);
  const flags = ["--console", "--console-port", "0", "--hot", "--repl", "--silent"];
  const run = start(["--moleculer", ...flags, "services"]);
  const view = await lookAtShop(run);
  write({ "services/new.service.js": schemaFile("new", "actions: { up: () => 'is up' }") });
  await run.until(async () => (await view("names")).includes("new.up"));
  await run.answers("call new.up", "is up");
  expect(await run.stop()).toBe(0);
}, 60_000);

describeWithServers("in a cluster", () => {
  test("isomer console --moleculer reads the application's config, and its nodes' figures", async () => {
    const { start, afterTest } = project(SHOP);
    const nats = await startNats();
    afterTest(() => nats.stop());
    start(["--moleculer", "services"], { TRANSPORTER: nats.url });
    await lookAtShop(start(["console", "--moleculer", "--port", "0"], { TRANSPORTER: nats.url }));
  }, 60_000);
});

test("--repl opens moleculer-repl if that is installed", async () => {
  const { start, folder } = project({
    "moleculer.config.js": `module.exports = { logger: false, cacher: true, transporter: "Fake", replOptions: { delimiter: "isomer $" } };`,
    "greeter.service.js": schemaFile(
      "greeter",
      "actions: { hello: { cache: true, handler: (ctx) => `Hi ${ctx.params.name}` } }",
    ),
  });
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(
    join(ROOT, "test/peers/node_modules/moleculer-repl"),
    join(folder, "node_modules/moleculer-repl"),
  );
  const run = start(["--moleculer", "--repl", "greeter.service.js"], { HOME: folder });
  const commands = {
    "call greeter.hello --name Ada": /Hi Ada/,
    "cache keys": /greeter.hello:name\|"Ada"/,
    actions: /greeter.hello .*OK/,
    "nodes -d": /\(\*\).*ONLINE/,
    services: /greeter .*OK/,
    info: /FakeTransporter/,
  };
  await run.prints(/isomer \$/);
  for (const [line, answer] of Object.entries(commands)) {
    run.child.stdin.write(`${line}\n`);
    await run.prints(answer);
  }
  run.child.stdin.write("quit\n");
  expect(await run.ended).toBe(0);
});

test("an unsupported option ends the command with one line", async () => {
  const { refusal } = project({
    "moleculer.config.js": `module.exports = { transporter: "AMQP10" };`,
  });
  expect(await refusal(["--moleculer"])).toMatch(/AMQP10 transporter is not supported/);
});

test("the preload serves a program with its own runner, which a signal stops", async () => {
  const { folder } = project({
    "greeter.service.js": schemaFile(
      "greeter",
      "actions: { hello: () => 'Hello' }, stopped() { console.log('stopped'); }",
    ),
    "main.mjs": `
      import { Runner } from "moleculer";
      setInterval(() => {}, 1000);
      const broker = await new Runner().start(["node", "main", "--silent", "greeter.service.js"]);
      console.log(await broker.call("greeter.hello"));
      process.kill(process.pid, "SIGTERM");`,
  });
  const args = ["--require", join(ROOT, "dist/moleculer/runner/register.js"), "main.mjs"];
  const { stdout } = await promisify(execFile)(NODE, args, { cwd: folder });
  expect(stdout).toBe("Hello\nstopped\n");
});
