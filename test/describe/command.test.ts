import { execFile, spawn } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import SwaggerParser from "@apidevtools/swagger-parser";
import { ROOT, useProjects } from "../runner/command";
import { describeWithServers, freePort, startNats } from "../support";
import { startJetStream } from "../support/lasting-servers";

const project = useProjects();
const node = (cwd: string, ...args: string[]) =>
  promisify(execFile)(process.execPath, args, { cwd }).then(
    ({ stdout }) => stdout,
    (error) => `Failed: ${error.stdout}${error.stderr}`,
  );

const FILES = {
  "package.json": '{ "name": "shop", "version": "2.0.0" }',
  "shop.service.ts": `
    import { Action, Cron, Event, Header, Service } from "isomerjs";
    import { IsInt, Min } from "class-validator";
    import { z } from "zod";
    console.log("noise");
    class Line { @IsInt() @Min(1) count!: number; }
    const Tree = z.object({ at: z.tuple([z.number(), z.string()]), get kids() { return z.array(Tree); } });
    @Service("shop") export class Shop {
      @Action({ result: { total: "number" }, errors: [{ code: 409, type: "SOLD_OUT" }] })
      buy(line: Line, @Header("lang") lang: string) { return { total: line.count * 2 }; }
      @Action({ params: Tree }) plant() {}
      @Action({ visibility: "protected" }) secret() {}
      @Event("tree.*", { params: Tree }) grown() {}
      @Event("line.{added}") added(line: Line) {}
      @Cron("0 0 1 1 *") sweep() {}
    }`,
};

function shop(more = {}) {
  const made = project({ ...FILES, ...more });
  mkdirSync(join(made.folder, "node_modules"));
  for (const name of ["zod", "@types"])
    symlinkSync(join(ROOT, "node_modules", name), join(made.folder, "node_modules", name));
  symlinkSync(ROOT, join(made.folder, "node_modules/isomerjs"));
  async function print(args: string[], env = {}) {
    const run = made.start(["describe", ...args], env);
    if ((await run.ended) !== 0) throw new Error(run.stderr);
    return run.stdout;
  }
  return { ...made, print };
}

test("OpenAPI from files is valid, and nothing of the application runs", async () => {
  const fail = `() => { throw new Error("ran"); }`;
  const { print } = shop({
    "isomer.config.js": `module.exports = { created: ${fail}, providers: [{ token: "db", useFactory: ${fail} }] };`,
    "other.service.js": `module.exports = { name: "other", created: ${fail}, actions: { "a/{b}"() {} } };`,
  });
  const api: any = await SwaggerParser.validate(JSON.parse(await print(["."])));
  expect(api).toMatchObject({ openapi: "3.1.0", info: { title: "shop", version: "2.0.0" } });
  expect(Object.keys(api.paths)).toEqual(["/other.a%2F%7Bb%7D", "/shop.buy", "/shop.plant"]);
  const { parameters, requestBody, responses } = api.paths["/shop.buy"].post;
  expect(parameters).toEqual([{ name: "lang", in: "header", schema: { type: "string" } }]);
  expect(requestBody.content["application/json"].schema.properties.count.minimum).toBe(1);
  expect(Object.keys(responses)).toEqual(["200", "409", "422", "default"]);
  expect(responses[200].content["application/json"].schema.required).toEqual(["total"]);
});

test("AsyncAPI from files is valid", async () => {
  const { print, write, folder } = shop();
  const text = await print(["--format", "asyncapi", "."]);
  write({ "api.json": text });
  const validate = `
    const { Parser } = require(${JSON.stringify(require.resolve("@asyncapi/parser"))});
    new Parser().validate(fs.readFileSync("api.json", "utf8"))
      .then((all) => console.log(all.filter(({ severity }) => severity === 0)));`;
  expect(await node(folder, "-e", validate)).toBe("[]\n");
  expect(text).not.toContain("sweep");
  const { address, messages } = JSON.parse(text).channels["tree.-"];
  expect(address).toBe("tree.*");
  expect(messages["shop.tree.-"].payload.properties.at.items).toHaveLength(2);
}, 60_000);

test("what cannot be described is refused with the fix", async () => {
  const { refusal } = project();
  expect(await refusal(["describe"])).toContain("set TRANSPORTER");
  expect(await refusal(["describe", "--format=yaml"])).toContain("openapi, asyncapi, types");
  const env = { TRANSPORTER: `nats://127.0.0.1:${await freePort()}` };
  expect(await refusal(["describe", "--timeout", "0.2"], env)).toContain("its server runs");
});

describeWithServers("a running cluster", () => {
  test("that demands credentials is described and watched with those that its config adds", async () => {
    const nats = await startNats();
    const env = { TRANSPORTER: nats.url };
    const { start, refusal, afterTest } = project({
      "a.service.js": "module.exports = { name: 'a', actions: { one: () => 1 } };",
      "bare.json": "{}",
      "isomer.config.ts": `
        import { inject, injectable } from "tsyringe";
        @injectable() class Sign {
          constructor(@inject("key") readonly key: string) {}
          intercept(ctx, next) { ctx.meta.key = this.key; return next(ctx); }
        }
        const guard = (ctx, next) => ctx.meta.key === "k" ? next(ctx) : Promise.reject(new Error("No key"));
        export default {
          providers: [{ token: "key", useFactory: async () => "k" }],
          interceptors: [{ intercept: guard }],
          callInterceptors: [Sign],
        };`,
    });
    afterTest(() => nats.stop());
    await start(["."], env).prints(/Node .* started/);
    expect(await refusal(["describe", "-c", "bare.json"], env)).toMatch(/No key.*callInterceptors/);
    for (const args of [["describe"], ["describe", "."]])
      await start(args, env).prints(/"\/a.one"/);
    const run = start(["console", "--port", "0"], env);
    const [url] = await run.prints(/The console is at (\S+)/);
    await run.until(async () =>
      /"nodes":1,"silentNodes":0/.test(await (await fetch(`${url}api/overview`)).text()),
    );
  }, 90_000);

  test("its generated clients compile and call Isomer and Moleculer, and odd text stays text", async () => {
    const nats = await startJetStream();
    const env = { TRANSPORTER: nats.url };
    const { print, start, write, folder, afterTest } = shop();
    afterTest(() => nats.stop());
    const odd = '*/ export const leaked = 1; /* "\\ \n\u2028 @ts-expect-error `${1}`';
    const actions = {
      add: {
        description: odd,
        params: { a: "number", [odd]: { type: "enum", values: [odd], optional: true } },
      },
      'b"/c': {},
      then: {},
      hidden: { visibility: "protected" },
    };
    const peer = `
      const actions = ${JSON.stringify(actions)};
      for (const action of Object.values(actions)) action.handler = (ctx) => ctx.params.a + 1;
      const { ServiceBroker } = require("moleculer");
      const broker = new ServiceBroker({ transporter: "${nats.url}", logger: false, validator: false });
      broker.createService({ name: "math", version: 2, actions });
      broker.start().then(() => console.log("up"));`;
    const moleculer = spawn(process.execPath, ["-e", peer], { cwd: join(ROOT, "test/peers") });
    afterTest(() => moleculer.kill());
    await Promise.all([
      new Promise((resolve) => moleculer.stdout.once("data", resolve)),
      start(["."], env).prints(/Node .* started/),
    ]);

    const types = await print(["--format", "types"], env);
    expect(types).not.toMatch(/hidden|secret|\$node|sweep/);
    write({
      "cluster.ts": types,
      "main.ts": `
        import { ServiceBroker } from "isomerjs";
        import * as generated from "./cluster";
        const broker = new ServiceBroker({ transporter: "${nats.url}", logger: false, strict: true });
        const clients = generated.createClients(broker);
        // @ts-expect-error
        () => clients.shop.buy({ count: "1" });
        // @ts-expect-error
        () => clients.shop.plant({ at: [1, "a"], kids: [{ at: [1, 1], kids: [] }] });
        // @ts-expect-error
        () => clients["v2.math"].add({});
        () => clients["v2.math"]['b"/c']();
        broker.start().then(async () => {
          await broker.waitForServices(["shop", "v2.math"]);
          const total: number = (await clients.shop.buy({ count: 2 })).total;
          console.log(total, await clients["v2.math"].add({ a: 1 }), Object.keys(generated).join());
          await broker.stop();
        });`,
    });
    const flags = ["--strict", "--skipLibCheck", "--module", "node20", "--types", "node"];
    expect(await node(folder, require.resolve("typescript/bin/tsc"), ...flags, "main.ts")).toBe("");
    expect(await node(folder, "main.js")).toBe("4 2 createClients\n");
  }, 120_000);
});
