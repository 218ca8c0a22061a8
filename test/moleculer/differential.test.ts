import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describeWithServers, startNats, startRedis } from "../support";
import { missingServers } from "../support/server-binaries";

// Each scenario is one program. It runs on Moleculer and on the mode, in processes of their own, and
// whatever it notes must be equal. To add some, put a file into `scenarios`. One whose name ends in
// "NATS" or "Redis" finds that server under NATS_URL or REDIS_URL.
const folder = join(__dirname, "scenarios");
const needsServer = (name) => / (NATS|Redis)$/.test(name);

let servers = [];

beforeAll(async () => {
  if (missingServers().length === 0) servers = await Promise.all([startNats(), startRedis()]);
});

afterAll(() => Promise.all(servers.map((server) => server.stop())));

async function run(side, file) {
  const script = join(__dirname, "run-scenarios.cjs");
  const { stdout } = await promisify(execFile)(process.execPath, [script, side, file], {
    env: { ...process.env, NATS_URL: servers[0]?.url, REDIS_URL: servers[1]?.url },
    maxBuffer: 64 * 1024 * 1024,
  });
  return JSON.parse(stdout.slice(stdout.lastIndexOf("\n")));
}

describe.each(readdirSync(folder))("%s", (name) => {
  const file = join(folder, name);
  const names = Object.keys(require(file));
  let moleculer, mode;

  beforeAll(async () => {
    [moleculer, mode] = await Promise.all([run("moleculer", file), run("mode", file)]);
  }, 120_000);

  const compare = (scenario) => {
    expect(moleculer[scenario].failure).toBeUndefined();
    expect(moleculer[scenario].seen).not.toEqual([]);
    expect(mode[scenario]).toEqual(moleculer[scenario]);
  };

  for (const scenario of names) {
    if (!needsServer(scenario)) test(scenario, () => compare(scenario));
    else describeWithServers("with a server", () => test(scenario, () => compare(scenario)));
  }
});
