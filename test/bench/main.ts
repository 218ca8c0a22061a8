// npm run bench [-- workload or section…] [--rounds N] [--write]
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { chart } from "./chart";
import { run } from "./harness";
import { rowsOf, table } from "./report";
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
function write(results: Result[]) {
  const file = path.resolve(__dirname, "../../docs/performance.md");
  const blocks = [
    ["machine", machine()],
    ...SECTIONS.map((section) => [section, table(section, results)]),
  ];
  let page = fs.readFileSync(file, "utf8");
  for (const [name, text] of blocks) {
    const [open, close] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
    page = page.replace(new RegExp(`${open}[^]*${close}`), () => `${open}\n\n${text}\n\n${close}`);
  }
  fs.writeFileSync(file, page);
  fs.writeFileSync(file.replace(/md$/, "svg"), chart(results));
}

async function main() {
  const names = [...SECTIONS, ...WORKLOADS.map(({ id }) => id)];
  const unknown = positionals.find((name) => !names.includes(name));
  if (unknown)
    throw new Error(`There is no workload '${unknown}'. Choose from: ${names.join(", ")}.`);
  if (values.write && positionals.length > 0) throw new Error("--write needs a run of everything.");
  console.log(machine());
  const results: Result[] = [];
  for (const workload of WORKLOADS) {
    if (
      positionals.length > 0 &&
      !positionals.some((name) => name === workload.id || name === workload.section)
    )
      continue;
    const own = await run(workload, Number(values.rounds));
    for (const [title, ...cells] of own.flatMap(rowsOf)) {
      console.log(
        title!.replaceAll("`", "").padEnd(66) +
          cells
            .map((cell) => cell.padEnd(16))
            .join(" ")
            .trimEnd(),
      );
    }
    results.push(...own);
  }
  if (values.write) write(results);
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
