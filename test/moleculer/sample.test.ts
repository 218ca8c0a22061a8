import { execFile } from "node:child_process";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { NODE, ROOT, useProjects } from "../runner/command";

const project = useProjects();
const PEERS = join(ROOT, "test/peers/node_modules");

/** A copy of samples/moleculer, with its dependencies linked in. */
function sample() {
  const copy = project();
  const filter = (path) => !path.endsWith("node_modules");
  cpSync(join(ROOT, "samples/moleculer"), copy.folder, { recursive: true, filter });
  const modules = join(copy.folder, "node_modules");
  mkdirSync(modules);
  symlinkSync(ROOT, join(modules, "isomerjs"));
  for (const name of ["moleculer", "moleculer-db", "moleculer-web"]) {
    symlinkSync(join(PEERS, name), join(modules, name));
  }
  return { ...copy, modules };
}

test.each([
  ["on Moleculer", [], true],
  ["in the mode", ["--config", "jest.isomer.config.js"], false],
])(
  "the sample's own tests pass %s",
  async (_, flags, isReal) => {
    const { folder, modules, write } = sample();
    write({
      "test/side.spec.js": `test("side", () => {
        const { ServiceBroker, Errors } = require("moleculer");
        expect("register" in ServiceBroker.prototype).toBe(${!isReal});
        expect(new (require("moleculer-web").Errors.NotFoundError)()).toBeInstanceOf(Errors.MoleculerError);
        ${isReal ? "" : 'expect(require("moleculer/src/errors")).toBe(Errors);'}
      });`,
    });
    // The add-ons are linked from elsewhere, and must find isomerjs here.
    const args = [
      require.resolve("jest/bin/jest"),
      "-i",
      ...flags,
      "--transform={}",
      "--modulePaths",
      modules,
    ];
    const { stderr } = await promisify(execFile)(NODE, args, { cwd: folder });
    expect(stderr).toMatch(/Tests: +10 passed, 10 total/);
  },
  120_000,
);

test("the sample serves HTTP and metrics under --moleculer, and stops in good order", async () => {
  const run = sample().start(["--moleculer", "services"], { PORT: "0", METRICS_PORT: "0" });
  const [port] = await run.prints(/listening on http:\/\/127.0.0.1:(\d+)/i);
  const borrow = () =>
    fetch(`http://127.0.0.1:${port}/api/loans`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: '{"book":"ulysses"}',
    });
  await run.until(async () => (await borrow()).ok);
  expect(await (await borrow()).json()).toEqual({ title: "Ulysses", reader: "guest", days: 14 });
  await run.prints(/action 'books.take'/);
  const [metrics] = await run.prints(/:(\d+)\/metrics/);
  const scraped = await (await fetch(`http://127.0.0.1:${metrics}/metrics`)).text();
  expect(scraped).toMatch(/^moleculer_request_total\{.*action="loans.borrow".*\} 2$/m);
  expect(await run.stop()).toBe(0);
  expect(run.output).toContain("The library is closed.");
});
