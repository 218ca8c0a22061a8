import { Transporters } from "isomerjs";
import { readSettings } from "../../src/console/settings";
import { useProjects } from "../runner/command";
import { cleanUpAfterEach, until } from "../support";
import { ask, starters } from "./support";

const { node, serve } = starters(cleanUpAfterEach());
const project = useProjects();

const echo = {
  name: "echo",
  settings: { url: "redis://app:hush@db", pin: "hush", $secureSettings: ["pin"], size: 5 },
  actions: {
    params: ({ params }: any) => params,
    inner: { visibility: "protected", handler: () => "hush" },
    fail() {
      throw new Error("Refused Bearer hush.hush.hush at https://app:hush@example.com/");
    },
  },
};
const call = (name: string, more = {}) => ({ kind: "call", name, ...more });

test("answers its own page alone, under a strict policy", async () => {
  const env = { CONSOLE_SERVER_NAMES: "ops.example.com" };
  const { url } = await serve(await node({}, echo), { env });
  const codeOf = async (headers: any) =>
    (await ask(`${url}api/send`, headers, call("echo.params"))).code;
  expect(await codeOf({ origin: url.slice(0, -1) })).toBe(200);
  expect(await codeOf({ host: "ops.example.com", origin: "https://ops.example.com" })).toBe(200);
  expect(await codeOf({ origin: "http://other.example.com" })).toBe(403);
  expect(await codeOf({ origin: "null" })).toBe(403);
  expect(await codeOf({ "sec-fetch-site": "same-site" })).toBe(403);
  expect(await codeOf({ host: "other.example.com" })).toBe(403);
  expect(await codeOf({ "content-type": "text/plain" })).toBe(415);
  expect(await codeOf({ "content-length": String(2 ** 21) })).toBe(413);
  const policy = (await ask(url)).headers["content-security-policy"];
  expect(policy).toContain("default-src 'none'");
  expect(policy).not.toMatch(/unsafe|\*|http/);
});

test("demands its token, and has to have one off loopback", async () => {
  const { url } = await serve(await node({}), { env: { CONSOLE_TOKEN: "right" } });
  const codes = [{}, { authorization: "Bearer wrong" }, { authorization: "Bearer right" }].map(
    async (headers: any) => (await ask(`${url}api/nodes`, headers)).code,
  );
  expect(await Promise.all(codes)).toEqual([401, 401, 200]);
  expect(() => readSettings({ host: "0.0.0.0", readOnly: true }, {})).toThrow("CONSOLE_TOKEN");
  expect(() => readSettings({ host: "", readOnly: true }, {})).toThrow("host");
  expect(() => readSettings({ port: "http", readOnly: true }, {})).toThrow("port");
});

test("read-only refuses every command", async () => {
  const { url, view } = await serve(await node({}, echo), { readOnly: true });
  for (const name of ["send", "replay", "remove"]) {
    const answer = await ask(`${url}api/${name}`, {}, call("echo.params", { id: "1" }));
    expect(answer).toMatchObject({ code: 403, text: expect.stringContaining("--read-only") });
  }
  expect((await view("handlers")).total).toBe(3);
});

test("shows no secret, and calls no protected action", async () => {
  const broker = await node({}, echo);
  const { view } = await serve(broker);
  const secrets = { Authorization: "hush", nested: [{ api_key: "hush" }], size: 5 };
  await view("tail?pattern=told");
  await broker.emit("told", secrets);
  const shown = [
    await view("send", call("echo.params", { params: secrets, meta: secrets })),
    await view("send", call("echo.fail")),
    await view("send", call("echo.inner")),
    await view("handler?key=echo.params"),
    await view("tail?pattern=told"),
    await until(async () => (await view("failures")).rows[0]),
  ];
  expect(JSON.stringify(shown)).not.toContain("hush");
  expect(shown).toMatchObject([
    { result: { Authorization: "[hidden]", size: 5 } },
    { error: { message: expect.stringContaining("example.com") } },
    { error: { type: "PROTECTED_ACTION" } },
    { settings: { size: 5 } },
    { heard: 1 },
    { name: "echo.fail", isTraced: true },
  ]);
});

test("a tail has the framework's own events only if its pattern asks for them", async () => {
  const broker = await node({});
  const { view } = await serve(broker);
  const heard = async (pattern: string) => (await view(`tail?pattern=${pattern}`)).heard;
  await Promise.all(["**", "$own.*"].map(heard));
  await broker.broadcastLocal("$own.event");
  await broker.broadcastLocal("other");
  expect(await Promise.all(["**", "$own.*"].map(heard))).toEqual([1, 1]);
});

test("keeps a bounded tail for a page that has stopped reading", async () => {
  const broker = await node({});
  const { view } = await serve(broker);
  await view("tail?pattern=flood.*");
  for (let n = 0; n < 1000; n++) await broker.emit("flood.one", "x".repeat(50_000));
  const { heard, events } = await view("tail?pattern=flood.*");
  expect([heard, events.length, events[0].payload.length]).toEqual([1000, 100, 4000]);
});

test("pages and searches 200 nodes with 5,000 actions", async () => {
  const actions = Object.fromEntries(Array.from({ length: 25 }, (_, n) => [`a${n}`, () => n]));
  // The nodes hear the console alone. Else this one process would hold 200 registries of the cluster.
  class Aloof extends Transporters.Memory {
    override subscribe(topic: string, listener: any, queue?: string) {
      const isToAll = topic.split(".").length === 2;
      const hear = (data: Buffer) => (!isToAll || data.includes('"onlooker"')) && listener(data);
      return super.subscribe(topic, hear, queue);
    }
  }
  const network = {};
  const onlooker = await node({
    nodeID: "onlooker",
    metadata: { $role: "console" },
    transporter: new Transporters.Memory({ network }),
  });
  for (let n = 0; n < 200; n++)
    await node(
      { nodeID: `n${n}`, transporter: new Aloof({ network }) },
      { name: `s${n}`, actions },
    );
  const { view } = await serve(onlooker);
  await until(async () => {
    const { nodes, silentNodes } = await view("overview");
    return nodes === 200 && silentNodes === 0;
  }, 60_000);
  await until(async () => {
    await onlooker.call("s137.a3");
    return (await view("handlers?order=rate")).rows[0].name === "s137.a3";
  }, 30_000);
  expect((await view("nodes?search=s137")).rows).toMatchObject([{ id: "n137", kind: "Isomer" }]);
  expect(await view("handlers?offset=9999")).toMatchObject({ total: 5000, offset: 4950 });
  expect((await view("handlers?search=S199+a24")).rows).toMatchObject([{ name: "s199.a24" }]);
  expect((await view("overview")).services).toHaveLength(40);
}, 120_000);

test("names a failed schedule as its author does, and lists no handler of the framework's", async () => {
  const handler = () => Promise.reject(new Error("Stuck"));
  const schedules = { sweep: { cron: "* * * * * *", handler } };
  const { view } = await serve(await node({}, { name: "janitor", schedules }));
  const failure = await until(async () => (await view("failures")).rows[0], 20_000);
  expect(failure).toMatchObject({ kind: "schedule", name: "janitor.sweep", message: "Stuck" });
  const names = ["handlers", "traces", "overview", "nodes", "durable", "names?kind=event"];
  expect(JSON.stringify(await Promise.all(names.map((name) => view(name))))).not.toContain("$");
}, 30_000);

test("says why a node gives no figures", async () => {
  const interceptors = [{ intercept: () => Promise.reject(new Error("Sign in first")) }];
  const { view } = await serve(await node({ interceptors }, echo));
  await until(async () => (await view("nodes")).rows[0].problem);
  expect((await view("nodes")).rows).toMatchObject([{ problem: "Sign in first", rate: null }]);
});

test("the runner serves the page beside its services, and the command needs a cluster", async () => {
  const { start, refusal } = project({
    "a.service.js": "module.exports = { name: 'a', actions: { one: () => 1 } };",
  });
  const refused = refusal(["console"]);
  const run = start(["--console", "--console-port", "0", "--read-only", "a.service.js"]);
  const [url] = await run.prints(/The console is at (\S+)/);
  await run.until(async () => (await ask(`${url}api/handlers`)).text.includes("a.one"));
  expect((await ask(`${url}api/send`, {}, call("a.one"))).code).toBe(403);
  expect(await run.stop()).toBe(0);
  expect(await refused).toContain("Set TRANSPORTER");
});
