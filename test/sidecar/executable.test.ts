import { execFile } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import {
  deferred,
  describeUnless,
  describeWithServers,
  freePort,
  makeCertificate,
  startNats,
  startRedis,
  until,
  which,
} from "../support";
import { findServer } from "../support/server-binaries";
import { startEtcd } from "../support/servers";
import { seat, tcp } from "../transporters/tcp/support";
import { PricesService } from "./fixtures/prices";
import {
  cleanUp,
  echo,
  root,
  startNode,
  startOutside,
  startProcess,
  startSidecar,
  startSidecarProcess,
} from "./support";

// Outside the checkout, so that no node_modules can stand in for what the executable lacks.
const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-executable-"));
const executable = path.join(folder, "isomer-sidecar");

beforeAll(
  () =>
    promisify(execFile)(process.execPath, [
      path.join(root, "scripts/build-sidecar.mjs"),
      executable,
      ...(process.platform === "linux" ? ["--image-root", path.join(folder, "stage/image")] : []),
    ]),
  180_000,
);
afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

/** A working folder that holds `files`, and is all of the PATH. */
function place(env: object, files: Record<string, string> = {}) {
  const cwd = fs.mkdtempSync(path.join(folder, "run-"));
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(cwd, name), text);
  return { cwd, env: { PATH: cwd, ...env } };
}

async function serverUrl(start: typeof startNats) {
  const server = await start();
  cleanUp(() => server.stop());
  return server.url;
}

test.each(["MQTT", "AMQP", "Kafka"])("the executable holds the client for %s", async (product) => {
  const TRANSPORTER = `${product.toLowerCase()}://127.0.0.1:${await freePort()}`;
  const sidecar = startProcess(executable, [], place({ TRANSPORTER, SIDECAR_PORT: "0" }));
  await sidecar.printed(new RegExp(`Cannot reach ${product} .*ECONNREFUSED`));
});

describeWithServers("the executable", () => {
  describeUnless(which("python3") ? undefined : "python3 is not installed", "with Python", () => {
    test("a Moleculer node calls the Python service over NATS, which calls a decorated class", async () => {
      const transporter = await serverUrl(startNats);
      await startNode({ transporter }, PricesService);
      const sidecar = await startSidecarProcess(
        executable,
        [],
        place({ TRANSPORTER: transporter }),
      );
      const env = { PATH: process.env.PATH, SIDECAR_URL: sidecar.url };
      await startProcess("python3", [path.join(root, "samples/sidecar/python/service.py")], {
        env,
      }).printed(/Registered/);

      const caller = startProcess(
        process.execPath,
        [path.join(__dirname, "fixtures/moleculer-caller.cjs"), transporter],
        {},
      );
      expect(JSON.parse((await caller.printed(/^{.*}$/m))[0])).toEqual({
        greeting: "Hello Ada, from Python",
        quote: { total: 6, currency: "EUR" },
        refusal: { name: "ValidationError", code: 422 },
        welcomed: { name: "Ada", by: "python" },
      });
    }, 90_000);
  });

  test.each([
    ["redis", "msgpack", "redis"],
    ["nats", "cbor", "memory"],
  ])(
    "holds the %s transporter, %s, the %s cacher, metrics and tracing",
    async (kind, serializer, cache) => {
      const transporter = await serverUrl(kind === "redis" ? startRedis : startNats);
      await startNode({ transporter, serializer }, echo);
      const cacher = cache === "redis" ? transporter : "memory";
      const env = {
        TRANSPORTER: transporter,
        SERIALIZER: serializer,
        CACHER: cacher,
        METRICS: "true",
        TRACING: "true",
      };
      const { register, call, get } = await startSidecarProcess(executable, [], place(env));
      await until(async () => (await call("echo.params", { params: "é" })).body.response === "é");

      const outside = await startOutside(() => ({ response: 1 }));
      await register({
        name: "s",
        actions: { run: { cache: true, params: { n: "number" }, handler: outside.url } },
      });
      await until(async () => {
        const before = outside.received.length;
        return (
          (await call("s.run", { params: { n: 1 } })).body.response === 1 &&
          outside.received.length === before
        );
      });
      expect(outside.received[0].headers.traceparent).toMatch(/^00-/);
      expect((await get("/metrics")).text).toContain('"s.run"');
    },
  );
});

const etcd = findServer("etcd-server");
describeUnless("file" in etcd ? undefined : etcd.message, "with etcd", () => {
  test("the executable holds the TCP transporter and the etcd discoverer", async () => {
    const transporter = tcp({ urls: (await seat("seed")).url });
    const options = { transporter, registry: { discoverer: await serverUrl(startEtcd) } };
    await startNode({ ...options, nodeID: "seed" }, echo);
    const files = { "node.json": JSON.stringify(options) };
    const args = ["--config", "node.json"];
    const { call } = await startSidecarProcess(executable, args, place({}, files));
    await until(async () => (await call("echo.params", { params: "é" })).body.response === "é");
  });
});

test.each([
  [
    "moleculer.config.js",
    'module.exports = { nodeID: require("node:path").basename("/configured") };',
    ["--config"],
  ],
  ["isomer.config.mjs", 'export default { nodeID: "configured" };', []],
  ["other.json", '\ufeff{ "nodeID": "configured" }\r\n', ["--config", "other.json"]],
  [".env", "NODEID=configured\r\n", ["--env"]],
])("the executable reads %s", async (name, text, args) => {
  const { get } = await startSidecarProcess(executable, args, place({}, { [name]: text }));
  expect((await get("/v1/registry/nodes")).body[0].id).toBe("configured");
});

test("--repl opens a console on the sidecar's node", async () => {
  const { child, printed, register } = await startSidecarProcess(executable, ["--repl"], place({}));
  const outside = await startOutside(() => ({ response: "from outside" }));
  await register({ name: "s", actions: { run: outside.url } });
  child.stdin.write("call s.run\n");
  await printed(/from outside/);
  expect(outside.received).toHaveLength(1);
});

test.each([
  [{ SIDECAR_HOST: "192.0.2.1" }, [], /^isomer: SIDECAR_HOST.*SIDECAR_TOKEN.*\n$/],
  [{}, ["--instances", "2"], /^isomer: .*--instances.*\n$/],
  [{}, ["--config", "a.ts"], /TypeScript/],
])("the executable refuses %j %j with a message and code 1", async (env, args, message) => {
  const files = { "a.ts": "export default {} as object;" };
  const { exited, output } = startProcess(
    executable,
    args,
    place({ SIDECAR_PORT: "0", ...env }, files),
  );
  expect([await exited, output()]).toEqual([1, expect.stringMatching(message)]);
});

test("an https handler is reached only if its certificate is trusted", async () => {
  const { keyFile, certFile, ca, remove } = makeCertificate();
  cleanUp(remove);
  const server = https.createServer(
    { key: fs.readFileSync(keyFile), cert: ca },
    (_request, response) => response.end('{"response":1}'),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => server.close().closeAllConnections());
  const schema = {
    name: "s",
    actions: { run: `https://127.0.0.1:${(server.address() as any).port}` },
  };
  const trusting = await startSidecarProcess(
    executable,
    [],
    place({ NODE_EXTRA_CA_CERTS: certFile }),
  );
  const wary = await startSidecar();
  await Promise.all([trusting.register(schema), wary.register(schema)]);
  expect((await trusting.call("s.run")).body.response).toBe(1);
  expect((await wary.call("s.run")).body.error.message).toMatch(/SELF_SIGNED_CERT/);
});

test("a port in use is reported", async () => {
  const { port } = new URL((await startOutside()).url);
  const { exited, output } = startProcess(executable, [], place({ SIDECAR_PORT: port }));
  expect([await exited, output()]).toEqual([1, expect.stringMatching(/EADDRINUSE.*SIDECAR_PORT/)]);
});

test.each([
  ["the executable", executable, []],
  ["isomer sidecar", process.execPath, [path.join(root, "dist/cli.js"), "sidecar"]],
])(
  "on SIGTERM %s drains, lets a handler call back, and exits with 0",
  async (_name, command, args) => {
    const sidecar = await startSidecarProcess(command, args, place({}));
    const gate = deferred();
    const outside = await startOutside(async ({ path }) =>
      path === "/inner"
        ? { response: "inner" }
        : gate.promise.then(async () => (await sidecar.call("s.inner")).body),
    );
    await sidecar.register({
      name: "s",
      settings: { baseUrl: outside.url },
      actions: { outer: "/outer", inner: "/inner" },
    });
    const running = sidecar.call("s.outer");
    await until(() => outside.received.length === 1);
    sidecar.child.kill("SIGTERM");
    await until(async () => (await sidecar.get("/ready")).status === 503);
    gate.resolve();
    expect([(await running).body.response, await sidecar.exited]).toEqual(["inner", 0]);
  },
);

describeUnless(
  which("buildah") && process.getuid?.() === 0
    ? undefined
    : "it needs root and buildah; get that with 'apt-get install buildah'",
  "the image",
  () => {
    test("runs as nobody, passes its health check, keeps registrations and stops on SIGTERM", async () => {
      const storage = [
        "--root",
        `${folder}/images`,
        "--runroot",
        `${folder}/run`,
        "--storage-driver",
        "vfs",
      ];
      const buildah = (...args: string[]) => promisify(execFile)("buildah", [...storage, ...args]);
      // What the first stage builds is given, so that no registry is needed.
      const stage = ["--build-context", `build=${folder}/stage`, "--pull-never"];
      const context = path.join(root, "samples/sidecar");
      await buildah("build", "--format", "docker", ...stage, "--tag", "sidecar", context);
      await buildah("from", "--pull-never", "--name", "one", "sidecar");
      const { config } = JSON.parse((await buildah("inspect", "one")).stdout).Docker;

      const inside = [
        "run",
        "--isolation",
        "chroot",
        "--env",
        `SIDECAR_PORT=${await freePort()}`,
        "one",
        "--",
      ];
      const checkHealth = () => buildah(...inside, ...config.Healthcheck.Test.slice(1));
      const start = async () => {
        const options = { env: { PATH: process.env.PATH } };
        const sidecar = await startSidecarProcess(
          "buildah",
          [...storage, ...inside, ...config.Entrypoint],
          options,
        );
        const { pid } = (await sidecar.call("$node.health")).body.response.process;
        const stop = () => (
          sidecar.child.exitCode === null && process.kill(pid, "SIGTERM"),
          sidecar.exited
        );
        cleanUp(stop);
        return { ...sidecar, pid, stop };
      };
      const outside = await startOutside(() => ({ response: 1 }));
      const first = await start();
      expect(fs.readFileSync(`/proc/${first.pid}/status`, "utf8")).toMatch(/^Uid:\s+65534\s/m);
      await checkHealth();
      await first.register({ name: "s", actions: { run: outside.url } });
      expect(await first.stop()).toBe(0);
      await expect(checkHealth()).rejects.toMatchObject({
        stderr: expect.stringContaining("not live"),
      });
      expect((await (await start()).call("s.run")).body.response).toBe(1);
    }, 180_000);
  },
);
