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

test("keeps a bounded tail for a page that has stopped reading", async () => {
  const broker = await node({});
  const { view } = await serve(broker);
  await view("tail?pattern=flood.*");
  for (let n = 0; n < 1000; n++) await broker.emit("flood.one", "x".repeat(50_000));
  const { heard, events } = await view("tail?pattern=flood.*");
  expect([heard, events.length, events[0].payload.length]).toEqual([1000, 100, 4000]);
});

test("pages and searches 5,000 actions", async () => {
  const actions = Object.fromEntries(Array.from({ length: 25 }, (_, n) => [`a${n}`, () => n]));
  const services = Array.from({ length: 200 }, (_, n) => ({ name: `s${n}`, actions }));
  const { view } = await serve(await node({}, ...services));
  expect(await view("handlers?offset=9999")).toMatchObject({ total: 5000, offset: 4950 });
  expect((await view("handlers?search=S199+a24")).rows).toMatchObject([{ name: "s199.a24" }]);
  expect((await view("overview")).services).toHaveLength(40);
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
