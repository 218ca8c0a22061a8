import { execFile } from "node:child_process";
import path from "node:path";

jest.setTimeout(600_000);

/** The simulation takes over the timers of its process, so it gets one of its own. */
function simulate(...args: string[]) {
  const command = [
    "-r",
    path.join(__dirname, "../support/register.cjs"),
    path.join(__dirname, "main.ts"),
  ];
  return new Promise<{ code: unknown; output: string }>((resolve) => {
    execFile(process.execPath, [...command, ...args], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    );
  });
}

const SEEDS = process.env.CI === "true" ? 300 : 40;

test("whatever the network does, calls settle, run once and in order, and the nodes agree again", async () => {
  expect(await simulate("--seeds", String(SEEDS))).toEqual({
    code: 0,
    output: expect.stringContaining(`${SEEDS} seeds passed`),
  });
});

test.each([
  ["resend", /never settled|was lost|failed:/],
  ["fetch", /sees|failed:/],
  ["duplicates", /ran twice/],
])("it fails, and names the seed, if %s is broken", async (what, problem) => {
  const { code, output } = await simulate("--seeds", "20", "--from", "2", "--break", what);
  expect([code, output]).toEqual([1, expect.stringMatching(/^Seed \d+ failed/)]);
  expect(output).toMatch(problem);
});
