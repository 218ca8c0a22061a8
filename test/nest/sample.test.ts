import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import { cleanUpAfterEach, describeWithServers, startNats, until } from "../support";

const sample = join(__dirname, "../../samples/nest");
const strict = join(__dirname, "../support/strict.cjs");
const cleanUp = cleanUpAfterEach();
jest.setTimeout(120_000);

beforeAll(async () => {
  const tsc = [require.resolve("typescript/bin/tsc"), "-p", sample];
  await promisify(execFile)(process.execPath, tsc).catch(({ stdout }) => {
    throw new Error(`The sample does not compile:\n${stdout}`);
  });
});

function run(args: string[], env: Record<string, string>) {
  const child = spawn(process.execPath, ["--require", strict, "build/main.js", ...args], {
    cwd: sample,
    env: { ...process.env, PORT: "0", TRANSPORTER: "", ...env },
  });
  const exited = once(child, "close");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  cleanUp(() => (child.kill("SIGKILL"), exited));
  return {
    async stop() {
      child.kill("SIGTERM");
      await exited;
      expect(output).not.toContain("Mistake:");
      return output;
    },
    async get(path: string, headers?: Record<string, string>) {
      const [, url] = await until(() => /Try (\S+)\/greet/.exec(output), 60_000);
      const response = await fetch(url + path, { headers });
      return { status: response.status, body: await response.json() };
    },
  };
}

async function expectGreetings(web: ReturnType<typeof run>, servedBy: string) {
  expect(await web.get("/greet/Ada")).toEqual({
    status: 200,
    body: { text: "Hello, Ada!", servedBy },
  });
  expect(await web.get("/greet/Ada", { "x-language": "fr" })).toMatchObject({
    body: { text: "Bonjour, Ada!" },
  });
  expect(await web.get("/greet/Ada", { "x-language": "xx" })).toMatchObject({
    status: 404,
    body: { message: "No greeting in 'xx'." },
  });
  expect(await web.get("/greet/A")).toMatchObject({
    status: 422,
    body: { data: [{ field: "name" }] },
  });
}

test("the sample runs in one process with no server, and stops on SIGTERM", async () => {
  const all = run([], { NODE_ID: "all" });
  await expectGreetings(all, "all");
  expect(await all.stop()).toContain("Node 'all' stopped.");
});

describeWithServers("the sample in two processes", () => {
  test("calls across NATS, and answers 503 once the service has gone", async () => {
    const nats = await startNats();
    cleanUp(() => nats.stop());
    const web = run(["web"], { NODE_ID: "web", TRANSPORTER: nats.url });
    const greeter = run(["greeter"], { NODE_ID: "greeter", TRANSPORTER: nats.url });
    await until(async () => (await web.get("/health")).status === 200, 60_000);
    await expectGreetings(web, "greeter");

    expect(await greeter.stop()).toContain("Node 'greeter' stopped.");
    await until(async () => (await web.get("/health")).status === 503);
    expect((await web.get("/greet/Ada")).status).toBe(503);
  });
});
