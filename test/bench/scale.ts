// npm run bench:scale [-- --simulate] [--nodes N] [--json]
// Runs many brokers in this process, on a NATS server or in the simulation, and prints their costs.
import { parseArgs } from "node:util";
import { Transporters } from "isomerjs";
import { Clock, seeded } from "../simulation/clock";
import { type Cost, Fleet } from "../simulation/fleet";
import { Network, Port } from "../simulation/network";
import { startNats } from "../support/servers";

const { values } = parseArgs({
  options: { simulate: { type: "boolean" }, nodes: { type: "string" }, json: { type: "boolean" } },
});
const nodes = Number(values.nodes ?? (values.simulate ? 1000 : 200));

/** Nodes that the rolling deploy replaces. */
const REPLACED = 10;

function heap() {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed;
}

/** `memory` is the bytes of heap that the cluster holds after the phase. */
async function run(fleet: Fleet, restart?: () => Promise<unknown>) {
  const empty = heap();
  const results: Record<string, Cost & { memory: number }> = {};
  const phases = {
    form: () => fleet.form(nodes),
    idle: () => fleet.idle(),
    join: () => fleet.join(),
    deploy: () => fleet.deploy(REPLACED),
    ...(restart && { outage: () => fleet.outage(restart) }),
  };
  for (const [name, phase] of Object.entries(phases)) {
    results[name] = { ...(await phase()), memory: heap() - empty };
  }
  await fleet.check();
  return results;
}

async function onNats() {
  const server = await startNats();
  const sleep = (delay: number) => new Promise((resolve) => setTimeout(resolve, delay));
  try {
    return await run(new Fleet(() => new Transporters.NATS(server.url), sleep), () =>
      server.restart(),
    );
  } finally {
    await server.stop();
  }
}

function simulated() {
  const clock = new Clock();
  const network = new Network(clock, seeded(1));
  const fleet = new Fleet(
    () => new Port(network),
    (delay) => clock.sleep(delay),
  );
  return clock.runUntil(run(fleet));
}

const LABELS: Record<string, string> = {
  form: "Forming the cluster",
  idle: "Idle, each second",
  join: "One node joins",
  deploy: "Rolling deploy, each node replaced",
  outage: "The 10 s after a server restart",
};

function table(results: Awaited<ReturnType<typeof run>>) {
  const each = (total: number) =>
    (total / nodes).toLocaleString("en", { maximumSignificantDigits: 3 });
  const rows = Object.entries(results).map(
    ([name, { packets, bytes, cpu, memory }]) =>
      `| ${LABELS[name]} | ${each(packets)} | ${each(bytes)} | ${each(cpu)} | ${each(memory / 1e6)} |`,
  );
  return [
    `${nodes} nodes ${values.simulate ? "in the simulation" : "on NATS"}, Node ${process.version}. For each node:\n`,
    "| Phase | Packets | Bytes | CPU, ms | Heap, MB |",
    "| --- | --- | --- | --- | --- |",
    ...rows,
  ].join("\n");
}

async function main() {
  if (!Number.isInteger(nodes) || nodes < 2) throw new Error("--nodes must be 2 or more.");
  const results = await (values.simulate ? simulated() : onNats());
  const output = values.json ? JSON.stringify(results) : table(results);
  // Stopping every broker in good order would take as long as the run.
  process.stdout.write(`${output}\n`, () => process.exit(0));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
