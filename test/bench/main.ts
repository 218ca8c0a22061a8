// npm run bench [-- workload or section…] [--rounds N] [--write]
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { chart } from "./chart";
import { run } from "./harness";
import { OUTAGE_HEADINGS, OUTAGES, runOutage } from "./outages";
import { markdownTable, rowsOf, table } from "./report";
import type { Result } from "./workload";
import { WORKLOADS } from "./workloads";

const SECTIONS = ["speed", "growth", "faults"] as const;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "7" }, write: { type: "boolean" } },
});

function machine() {
  const { version } = require("../peers/node_modules/moleculer/package.json");
  const nest = require("../../node_modules/@nestjs/core/package.json").version;
  return `${os.availableParallelism()} cores (${os.cpus()[0]!.model.trim()}), ${os.type()}, Node ${process.versions.node}, Moleculer ${version}, Nest ${nest}; ${values.rounds} rounds.`;
}

/** Replaces what stands between the page's markers, and its chart. */
function write(results: Result[], outages: string[][]) {
  const file = path.resolve(__dirname, "../../docs/performance.md");
  const blocks = [
    ["machine", machine()],
    ...SECTIONS.map((section) => [section, table(section, results)]),
    ["outages", markdownTable(OUTAGE_HEADINGS, outages)],
  ];
  let page = fs.readFileSync(file, "utf8");
  for (const [name, text] of blocks) {
    const [open, close] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
    page = page.replace(new RegExp(`${open}[^]*${close}`), () => `${open}\n\n${text}\n\n${close}`);
  }
  fs.writeFileSync(file, page);
  fs.writeFileSync(file.replace(/md$/, "svg"), chart(results));
}

function print(rows: string[][]) {
  for (const [title, ...cells] of rows) {
    const figures = cells.map((cell) => cell.padEnd(16)).join(" ");
    console.log(title!.replaceAll("`", "").padEnd(66) + figures.trimEnd());
  }
}

function isChosen(id: string, section: string) {
  return positionals.length === 0 || positionals.includes(id) || positionals.includes(section);
}

async function main() {
  const names = [...SECTIONS, "outages", ...[...WORKLOADS, ...OUTAGES].map(({ id }) => id)];
  const unknown = positionals.find((name) => !names.includes(name));
  if (unknown)
    throw new Error(`There is no workload '${unknown}'. Choose from: ${names.join(", ")}.`);
  if (values.write && positionals.length > 0) throw new Error("--write needs a run of everything.");
  console.log(machine());
  const results: Result[] = [];
  for (const workload of WORKLOADS) {
    if (!isChosen(workload.id, workload.section)) continue;
    const own = await run(workload, Number(values.rounds));
    print(own.flatMap(rowsOf));
    results.push(...own);
  }
  const outages: string[][] = [];
  for (const outage of OUTAGES.filter(({ id }) => isChosen(id, "outages"))) {
    if (outages.length === 0) print([OUTAGE_HEADINGS]);
    const rows = await runOutage(outage);
    print(rows);
    outages.push(...rows);
  }
  if (values.write) write(results, outages);
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
