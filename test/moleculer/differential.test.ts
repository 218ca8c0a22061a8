import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

// Each scenario is one program. It runs on Moleculer and on the mode, in processes of their own, and
// whatever it notes must be equal. To add some, put a file into `scenarios`.
const folder = join(__dirname, "scenarios");

async function run(side, file) {
  const script = join(__dirname, "run-scenarios.cjs");
  const { stdout } = await promisify(execFile)(process.execPath, [script, side, file], {
    maxBuffer: 64 * 1024 * 1024,
  });
  return JSON.parse(stdout);
}

describe.each(readdirSync(folder))("%s", (name) => {
  const file = join(folder, name);
  let moleculer, mode;

  beforeAll(async () => {
    [moleculer, mode] = await Promise.all([run("moleculer", file), run("mode", file)]);
  }, 120_000);

  test.each(Object.keys(require(file)))("%s", (scenario) => {
    expect(moleculer[scenario].failure).toBeUndefined();
    expect(moleculer[scenario].seen).not.toEqual([]);
    expect(mode[scenario]).toEqual(moleculer[scenario]);
  });
});
