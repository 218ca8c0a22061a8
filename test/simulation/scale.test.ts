import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";

/** Runs the scale benchmark in the simulation, and gives what each phase delivers to one node. */
async function costsAt(nodes: number) {
  const { stdout } = await promisify(execFile)(process.execPath, [
    ...["-r", path.join(__dirname, "../support/register.cjs")],
    ...[path.join(__dirname, "../bench/scale.ts"), "--simulate", "--json", "--nodes", `${nodes}`],
  ]);
  const results = JSON.parse(stdout);
  return (phase: string) => ({
    packets: results[phase].packets / nodes,
    bytes: results[phase].bytes / nodes,
  });
}

test("a join and a replaced node cost each other node a few small packets, however many there are", async () => {
  const [few, many] = await Promise.all([costsAt(40), costsAt(120)]);
  for (const phase of ["join", "deploy"]) {
    expect(many(phase).packets).toBeLessThanOrEqual(few(phase).packets);
    expect(many(phase).bytes).toBeLessThanOrEqual(few(phase).bytes);
  }
  // A hello, its answer and the announcement; and the newcomer fetches each different service once.
  expect(many("join").packets).toBeGreaterThanOrEqual(3);
  expect(many("join").packets).toBeLessThan(3.5);
  expect(many("deploy").packets).toBeLessThan(9);
  // One INFO of these nodes takes 6,000 bytes. The rest varies with the machine's name and addresses.
  expect(many("join").bytes).toBeLessThan(2000);
  expect(many("deploy").bytes).toBeLessThan(3500);
  // Heartbeats alone, from each node to every node.
  expect([few("idle").packets, many("idle").packets]).toEqual([4, 12]);
}, 300_000);
