// Makes swc's CommonJS behave as that of tsc does. No line moves, so the source map holds.
import type * as swc from "@swc/core";

/** The getters for the exports, at the top of the compiled code. */
const EXPORTS =
  /^(?:_export\(exports, \{|Object\.defineProperty\(exports, (?!"__esModule").*, \{)$[^]*?^\}\);$/m;
const IMPORTED_TYPE = /typeof (_[\w$]+)\.([\w$]+) === "undefined" \? Object : \1\.\2\b/g;
const DYNAMIC_IMPORT =
  /(?<=\.then\(\(p?\)=>)(?:\/\*#__PURE__\*\/ _interop_require_wildcard\(require\((p|"[^"\n]+"|'[^'\n]+')\)\)|require\((p|"[^"\n]+"|'[^'\n]+')\)(?=\)))/g;
/** Tells a class that is not yet defined from an interface, which never is. */
const UNREADY = `globalThis[Symbol.for("isomer:unready")]`;
const MARKER = /^_import_here\((".*")\);$/gm;

/** The names that compiled code exports, and the modules whose exports it passes on. */
export function exportsOf(code: string): { names: string[]; passedOn: string[] } {
  const getters = EXPORTS.exec(code)?.[0] ?? "";
  const names = getters.matchAll(
    /^ +get (.+) \(\) \{$|^Object\.defineProperty\(exports, (.+), \{$/gm,
  );
  const stars = code.matchAll(/^(?:const \w+ = )?.*\b_export_star\(require\((.+)\), exports\)/gm);
  const unquoted = (text: string): string => text.replace(/^(["'])(.*)\1$/, "$2");
  return {
    names: [...names].map(([, one, only]) => unquoted((one ?? only)!)),
    passedOn: [...stars].map(([, source]) => unquoted(source!)),
  };
}

/** Where two files import each other, what the other has not yet defined is undefined, not an error. */
export function tolerateCycles(code: string): string {
  return code
    .replace(EXPORTS, (getters) =>
      getters.replace(
        /return .+;$/gm,
        (statement) => `try { ${statement} } catch { ${UNREADY} = true; }`,
      ),
    )
    .replace(IMPORTED_TYPE, `(${UNREADY} = false, $1.$2 ?? (${UNREADY} ? undefined : Object))`);
}

/** Leaves `import()` of an ES module to Node, as `require` cannot load one that awaits. */
export function importEsModules(code: string): string {
  return code.replace(DYNAMIC_IMPORT, (required, wrapped?: string, bare?: string) => {
    const specifier = (wrapped ?? bare)!;
    if (specifier === "p") return `/\\.m[jt]s$/.test(p) ? import(p) : ${required}`;
    return /\.m[jt]s.$/.test(specifier) ? `import(${specifier})` : required;
  });
}

/** Without `esModuleInterop`, `import * as x` of a module that is a function can be called. */
export function keepNamespacesCallable(code: string): string {
  const callable = `if (typeof obj === "function" && !obj.__esModule) return new Proxy(obj, { get: (f, key) => key === "default" ? f : f[key] });`;
  return code.replace(/^function _interop_require_wildcard\(obj, \w+\) \{$/m, `$& ${callable}`);
}

/**
 * Marks the imports that follow other statements, as in `dotenv.config(); import "./settings"`.
 * swc moves them to the top, and `restoreImportOrder` moves them back.
 */
export function markLateImports(source: string, parse: (source: string) => swc.Module): string {
  // Parsing takes as long as compiling, and few files have a statement above an import.
  const last = [...source.matchAll(/^import\b/gm)].at(-1)?.index ?? 0;
  if (!/^(?!import\b)[\w$(]/m.test(source.slice(0, last))) return source;
  const { body } = parse(source);
  const first = body.findIndex(({ type }) => !/^(Import|Export(All|Named))Declaration$/.test(type));
  const sourceOf = (item: swc.ModuleItem): string | undefined =>
    "source" in item ? item.source?.value : undefined;
  let bytes = Buffer.from(source);
  for (const [index, item] of [...body.entries()].reverse()) {
    if (first === -1 || index < first || item.type !== "ImportDeclaration") continue;
    if (body.findIndex((each) => sourceOf(each) === item.source.value) < index) continue;
    const marker = Buffer.from(`;_import_here(${JSON.stringify(item.source.value)});`);
    // Spans count bytes, from 1.
    const at = item.span.start - 1;
    if (bytes.toString("utf8", at, at + 6) !== "import") return source;
    bytes = Buffer.concat([bytes.subarray(0, at), marker, bytes.subarray(at)]);
  }
  return bytes.toString();
}

/** Moves each marked import to its mark, unless the code above the mark uses it. */
export function restoreImportOrder(code: string): string {
  if (!code.includes("_import_here(")) return code;
  const lines = code.split("\n");
  for (const [at, line] of lines.entries()) {
    const quoted = [...line.matchAll(MARKER)][0]?.[1];
    if (quoted === undefined) continue;
    lines[at] = "";
    const from = lines.findIndex((each) =>
      each.replaceAll("'", '"').includes(`require(${quoted})`),
    );
    // An import of types alone has gone.
    if (from === -1 || from > at) continue;
    const [, name, value] = /^(?:const (_[\w$]*) = )?(.*)$/.exec(lines[from]!)!;
    if (name === undefined && !value!.startsWith("require(")) continue;
    const above = lines.slice(from + 1, at).join("\n");
    if (name !== undefined && above.split(/[^\w$]+/).includes(name)) continue;
    lines[at] = lines[from]!;
    lines[from] = "";
  }
  return lines.join("\n");
}
