import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { describeWithServers } from "../support";
import { startJetStream } from "../support/lasting-servers";

const cwd = resolve(__dirname, "../..");
const NODE_OPTIONS = `--require ${JSON.stringify(resolve(cwd, "test/support/strict.cjs"))}`;
const run = promisify(execFile);

/** Runs the tour to its end, and returns the IDs of the processes that served it. */
async function takeTour(env = {}) {
  // Without `prestart`, which would rebuild dist under other tests.
  const { stdout, stderr } = await run("npm", ["start", "--silent", "--ignore-scripts"], {
    cwd,
    env: { PATH: process.env.PATH, HOME: process.env.HOME, NODE_OPTIONS, ...env },
    timeout: 50_000,
  });
  expect(stderr).toBe("");
  for (const line of [
    "catalog runs on warehouse",
    "orders runs on storefront",
    "de: Grüner Tee (10 left), Steingutbecher (2 left)",
    "order 1: 2 x Stoneware mug, 24.00 EUR",
    "mail to customer@example.com: Order 1 is on its way",
    "billing has issued INV-1 for order 1",
    "en: Green tea (10 left), Stoneware mug (0 left)",
    "ValidationError 422",
    "409 OUT_OF_STOCK: Only 0 left.",
  ])
    expect(stdout).toContain(line);
  return new Set(stdout.match(/in process \d+/g));
}

test("npm start runs the shop strict on two nodes with no server, and ends", async () => {
  expect((await takeTour()).size).toBe(1);
}, 60_000);

describeWithServers("with TRANSPORTER", () => {
  test("the same classes run as two processes", async () => {
    const nats = await startJetStream();
    try {
      expect((await takeTour({ TRANSPORTER: nats.url })).size).toBe(2);
    } finally {
      await nats.stop();
    }
  }, 60_000);
});

test("the shop passes the type checker", async () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "samples/shop"];
  await expect(run(process.execPath, tsc, { cwd })).resolves.toMatchObject({ stdout: "" });
}, 90_000);
