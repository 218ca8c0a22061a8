// An ESLint rule: no file or folder of src may lead back to itself through imports, of types either.
// Two entries of one folder count as linked if anything in the first imports anything in the second.
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";

const src = fileURLToPath(new URL("../src", import.meta.url));

/** The two entries of one folder that an import links, or nothing for a package or a missing file. */
function linkOf(file, specifier) {
  if (!specifier.startsWith(".")) return undefined;
  const base = path.resolve(path.dirname(file), specifier);
  const target = [`${base}.ts`, path.join(base, "index.ts")].find((each) => fs.existsSync(each));
  if (target === undefined || target === file) return undefined;
  const [from, to] = [file, target].map((each) => path.relative(src, each).split(path.sep));
  const depth = from.findIndex((name, at) => name !== to[at]) + 1;
  return [from, to].map((names) => names.slice(0, depth).join("/"));
}

function readGraph() {
  const graph = new Map();
  for (const name of fs.readdirSync(src, { recursive: true })) {
    if (!name.endsWith(".ts")) continue;
    const file = path.join(src, name);
    for (const { fileName } of ts.preProcessFile(fs.readFileSync(file, "utf8")).importedFiles) {
      const [from, to] = linkOf(file, fileName) ?? [];
      if (from !== undefined) graph.set(from, (graph.get(from) ?? new Set()).add(to));
    }
  }
  return graph;
}

function findPath(graph, from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of graph.get(from) ?? []) {
    const rest = findPath(graph, next, to, seen);
    if (rest !== undefined) return [from, ...rest];
  }
  return undefined;
}

let graph;

export default {
  meta: { type: "problem", schema: [] },
  create(context) {
    graph ??= readGraph();
    const check = ({ source }) => {
      const [from, to] = (source && linkOf(context.filename, source.value)) ?? [];
      const way = from && findPath(graph, to, from);
      if (way) context.report({ node: source, message: `A cycle: ${[from, ...way].join(" → ")}.` });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};
