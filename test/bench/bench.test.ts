import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { rowsOf, table } from "./report";
import { WORKLOADS } from "./workloads";

test("the benchmark runs a workload beside its peer", async () => {
  const args = ["-r", "./test/support/register.cjs", "test/bench/main.ts", "emit", "--rounds", "1"];
  const cwd = path.resolve(__dirname, "../..");
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd });
  expect(stdout).toMatch(/^Local emit +[\d.]+ [kM]\/s +Moleculer +[\d.]+ [kM]\/s +[\d.]+×/m);
}, 60_000);

test("the report takes medians, inverts times, and marks a miss", () => {
  const workload = WORKLOADS.find(({ id }) => id === "start")!;
  const samples = [
    [90, 100, 150],
    [400, 400, 400],
  ];
  const [row] = rowsOf({ workload, measure: workload.measures[0]!, samples });
  expect(row!.slice(1)).toEqual(["100 ms ±30%", "Moleculer", "400 ms ±0%", "4.00×", "5×, missed"]);
});

test.each(["speed", "growth", "faults"] as const)("every row of %s fills its table", (section) => {
  const results = WORKLOADS.flatMap((workload) =>
    workload.measures.map((measure) => ({
      workload,
      measure,
      samples: workload.contenders.map(() => [1]),
    })),
  );
  const widths = table(section, results)
    .split("\n")
    .map((line) => line.split("|").length);
  expect(new Set(widths).size).toBe(1);
});
