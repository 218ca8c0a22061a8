import fs from "node:fs";
import path from "node:path";
import { freePort, recordingLogger, until } from "../support";
import {
  echo,
  root,
  startNode,
  startOutside,
  startSidecar,
  startSidecarProcess,
  temporaryFolder,
} from "./support";

const WATCHING = { SIDECAR_HEALTH_INTERVAL: "40" };
const answerPath = ({ path }) => ({ response: path });
const service = (name: string, url: string) => ({ name, actions: { run: `${url}/run` } });

/** A program, and sidecars that follow one another on one port and state folder. */
async function setUp() {
  const outside = await startOutside(answerPath);
  const folder = path.join(temporaryFolder(), "state");
  const own = { SIDECAR_PORT: String(await freePort()), SIDECAR_STATE_DIR: folder };
  const logger = recordingLogger();
  const start = ({ env = {}, options = {}, ...more }: any = {}) =>
    startSidecar({
      env: { ...own, ...env },
      options: { nodeID: "side", logger: () => logger, ...options },
      ...more,
    });
  const files = () => fs.readdirSync(folder).map((name) => path.join(folder, name));
  const warnings = () => logger.lines.filter((line) => line.startsWith("warn"));
  /** Leaves a file that holds the service `s`. */
  const store = async () => {
    const sidecar = await start();
    await sidecar.register(service("s", outside.url));
    await sidecar.stop();
    return files()[0];
  };
  return { outside, folder, start, files, warnings, store };
}

describe("a sidecar that restarts", () => {
  test.each([{ NODEID: "side" }, {}])(
    "after SIGKILL, with only %j set, serves again",
    async (id) => {
      const outside = await startOutside(answerPath);
      const HOME = temporaryFolder();
      const options = { cwd: HOME, env: { HOME, SIDECAR_PORT: String(await freePort()), ...id } };
      const start = () =>
        startSidecarProcess(process.execPath, [path.join(root, "dist/cli.js"), "sidecar"], options);
      const first = await start();
      await first.register(service("s", outside.url));
      first.child.kill("SIGKILL");
      await first.exited;
      const second = await start();
      expect((await second.get("/v1/registry/services")).text).toContain('"fullName":"s"');
      expect((await second.call("s.run")).body.response).toBe("/run");
      expect(fs.readdirSync(path.join(HOME, ".local/state/isomer"))).toHaveLength(1);
    },
  );

  test("remembers swaps and removals, in a file that is its owner's alone", async () => {
    const { outside, start, files, folder } = await setUp();
    const first = await start();
    await first.register([service("a", outside.url), service("b", outside.url)]);
    await first.register(service("a", `${outside.url}/new`));
    await first.remove("b");
    await first.stop();
    expect([folder, ...files()].map((file) => fs.statSync(file).mode & 0o777)).toEqual([
      0o700, 0o600,
    ]);
    const { call, remove } = await start();
    expect([(await call("a.run")).body.response, (await call("b.run")).status]).toEqual([
      "/new/run",
      404,
    ]);
    await remove("a");
    expect(files()).toEqual([]);
  });

  test("does not take up what another sidecar stored", async () => {
    const { start, store } = await setUp();
    await store();
    for (const other of [
      { options: { nodeID: "other" } },
      { options: { nodeID: undefined } },
      { options: { namespace: "other" } },
      { env: { SIDECAR_PORT: String(await freePort()) } },
    ]) {
      const { call, stop } = await start(other);
      expect([other, (await call("s.run")).status]).toEqual([other, 404]);
      await stop();
    }
    expect((await (await start()).call("s.run")).status).toBe(200);
  });

  test("stores nothing for a port that was picked at random", async () => {
    const { start, folder } = await setUp();
    await (await start({ env: { SIDECAR_PORT: "0" } })).register({ name: "s" });
    expect(fs.existsSync(folder)).toBe(false);
  });

  test("opens a file of version 1", async () => {
    const { outside, start, store, warnings } = await setUp();
    const text = fs.readFileSync(path.join(__dirname, "fixtures/registrations-v1.json"), "utf8");
    fs.writeFileSync(await store(), text.replaceAll("http://127.0.0.1:5000", outside.url));
    const { call, broker } = await start();
    expect((await call("v1.posts.list", { params: { limit: 1 } })).body.response).toBe("/list");
    expect((await call("v1.posts.list")).status).toBe(422);
    expect((await call("users.get")).body.response).toBe("/get");
    expect(await broker.durable.schedules()).toMatchObject([{ name: "v1.posts.sweep" }]);
    expect(warnings().filter((line) => line.includes("registration"))).toEqual([]);
  });

  test.each([
    ["", /not JSON/],
    ['{"version":1,"services":[{"name":"hunter2', /not JSON/],
    ["[]", /no version/],
    ['{"version":2,"services":[]}', /version 2 is not known/],
    ['{"version":1}', /no list/],
  ])("sets aside a file that holds %j, and goes on", async (text, reason) => {
    const { outside, start, store, warnings } = await setUp();
    const file = await store();
    fs.writeFileSync(file, text);
    const { register } = await start();
    expect((await register(service("t", outside.url))).status).toBe(200);
    expect(warnings()).toEqual([expect.stringMatching(reason)]);
    expect(warnings()[0]).not.toContain("hunter2");
    expect(fs.readFileSync(`${file}.unread`, "utf8")).toBe(text);
    expect(JSON.parse(fs.readFileSync(file, "utf8"))).toEqual({
      version: 1,
      services: [service("t", outside.url)],
    });
  });

  test("leaves out only the registrations that it would now refuse", async () => {
    const { outside, start, store, warnings } = await setUp();
    const services = [
      null,
      service("far", "http://app.invalid"),
      { name: "echo" },
      service("s", outside.url),
    ];
    fs.writeFileSync(await store(), JSON.stringify({ version: 1, services }));
    const { call } = await start();
    expect((await call("s.run")).status).toBe(200);
    expect((await call("echo.params")).status).toBe(200);
    expect(warnings()).toHaveLength(3);
  });

  test("serves, with one warning, where it cannot write", async () => {
    const { outside, start, folder, warnings } = await setUp();
    fs.writeFileSync(folder, "");
    const { register, call } = await start();
    for (const name of ["a", "b"]) await register(service(name, outside.url));
    expect((await call("b.run")).status).toBe(200);
    expect(warnings()).toEqual([expect.stringMatching(/cannot be stored.*SIDECAR_STATE_DIR/)]);
  });

  test("starts although one of its own services depends on a stored one", async () => {
    const { start, store } = await setUp();
    await store();
    const { call } = await start({ services: [{ ...echo, dependencies: "s" }] });
    expect((await call("echo.params")).status).toBe(200);
  });

  test("does not offer a stored service until its program is there", async () => {
    const { outside, start, store } = await setUp();
    await store();
    await outside.stop();
    const { call, get } = await start({ env: WATCHING });
    expect((await call("s.run")).status).toBe(404);
    // The program may be waiting for this before it listens.
    expect(await get("/ready")).toMatchObject({ status: 200, body: { withdrawn: 1 } });
    await startOutside(answerPath, outside.port);
    await until(async () => (await call("s.run")).status === 200);
  });
});

describe("a program that dies", () => {
  test("loses its share of the calls until it is back, and /ready tells", async () => {
    const options = { transporter: "memory", namespace: "sidecar-death" };
    await startNode({ ...options, nodeID: "twin" }, { name: "s", actions: { run: () => "twin" } });
    const caller = await startNode({ ...options, nodeID: "caller" });
    const outside = await startOutside(answerPath);
    const { register, get } = await startSidecar({ env: WATCHING, options });
    await register(service("s", outside.url));
    const answers = async () => {
      const calls = [1, 2, 3, 4].map(() => caller.call("s.run").catch(() => "failed"));
      return [...new Set(await Promise.all(calls))].sort().join();
    };
    await until(async () => (await answers()) === "/run,twin");

    await outside.stop();
    await until(async () => (await get("/ready")).status === 503);
    expect((await get("/ready")).body).toEqual({ status: "degraded", withdrawn: 1 });
    expect((await get("/live")).status).toBe(200);
    await until(async () => (await answers()) === "twin");

    await startOutside(answerPath, outside.port);
    await until(async () => (await answers()) === "/run,twin");
    expect((await get("/ready")).body).toEqual({ status: "ready" });
  });

  test("takes only its own handlers with it, and keeps its names", async () => {
    const [dying, living] = [await startOutside(answerPath), await startOutside(answerPath)];
    const { register, remove, call, get } = await startSidecar({ env: WATCHING });
    const spared = { handler: dying.url, fallback: `${living.url}/spare` };
    await register([
      { name: "s", actions: { dead: dying.url, alive: living.url, spared } },
      service("t", dying.url),
    ]);
    await dying.stop();
    await until(async () => (await call("s.dead")).status === 404);
    expect((await call("s.alive")).status).toBe(200);
    expect((await call("s.spared")).body.response).toBe("/spare");
    const settings = { $noServiceNamePrefix: true };
    expect((await register({ name: "u", settings, actions: { "t.run": living.url } })).status).toBe(
      409,
    );

    expect((await remove("t")).status).toBe(200);
    await register(service("s", living.url));
    expect((await get("/ready")).body).toEqual({ status: "ready" });
  });

  test("keeps /ready at 503 for a limited time, since its successor may wait for 200", async () => {
    const outside = await startOutside();
    const { register, get } = await startSidecar({
      env: { ...WATCHING, SIDECAR_UNREADY_FOR: "1" },
    });
    await register(service("s", outside.url));
    await outside.stop();
    await until(async () => (await get("/ready")).text === '{"status":"ready","withdrawn":1}');
  });

  test("or hangs, is withdrawn by its own health check", async () => {
    let health: unknown = [200, ""];
    const outside = await startOutside(({ path }) => (path === "/health" ? health : {}));
    const { register, call } = await startSidecar({ env: WATCHING });
    await register({ ...service("s", outside.url), healthCheck: `${outside.url}/health` });
    for (const [answer, status] of [
      [[503, ""], 404],
      [[204, ""], 200],
      [undefined, 404],
    ]) {
      health = answer;
      await until(async () => (await call("s.run")).status === status, 25_000);
    }
    const elsewhere = { name: "t", healthCheck: "http://app.invalid/health" };
    expect((await register(elsewhere)).status).toBe(422);
  });
});
