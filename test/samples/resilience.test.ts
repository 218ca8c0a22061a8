import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";

test("the resilience sample runs strict, survives its bank, and ends by itself", async () => {
  const args = [
    ...["--require", "./test/support/strict.cjs"],
    "dist/cli.js",
    "--config",
    "samples/resilience/isomer.config.ts",
    "samples/resilience",
  ];
  const cwd = path.resolve(__dirname, "../..");
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
    cwd,
    timeout: 25_000,
  });
  expect(stderr).toBe("");
  expect(stdout.trim().split("\n")).toEqual([
    "A wrong key (bank requests: 0): no rate. The header 'apiKey' is missing or wrong.",
    "An error, then silence (bank requests: 3): 1.08",
    "An outage (bank requests: 3): no rate. The bank answered 500.",
    "Action 'rates.euro' on node 'demo' is not available: its circuit breaker is open.",
    "The bank is back (bank requests: 1): 1.08",
  ]);
});
