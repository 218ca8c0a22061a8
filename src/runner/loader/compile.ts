import { stripVTControlCharacters } from "node:util";
import type * as swc from "@swc/core";
import { readText } from "../text-file";
import {
  exportsOf,
  importEsModules,
  keepNamespacesCallable,
  markLateImports,
  restoreImportOrder,
  tolerateCycles,
} from "./like-tsc";
import { noteMentionedDtos } from "./mentioned-dtos";
import { projectOf } from "./project";

const compiler = (): typeof swc => require("@swc/core") as typeof swc;

/** The syntax tree of TypeScript without JSX. */
export const parse = (source: string): swc.Module =>
  compiler().parseSync(source, { syntax: "typescript", decorators: true });

/** The compiler's report without its Rust trimmings. */
function syntaxError(error: unknown): SyntaxError {
  const report = stripVTControlCharacters(error instanceof Error ? error.message : String(error));
  const message = report.replace(/\n+Caused by:[^]*/, "").replace(/^\s*[x×] /, "");
  return Object.assign(new SyntaxError(message), { stack: `SyntaxError: ${message}` });
}

/**
 * Compiles a TypeScript file as its tsconfig.json asks, with an inline source map, and always with
 * decorator metadata. It checks no types.
 */
export function compile(file: string, format: "commonjs" | "module"): string {
  const { options } = projectOf(file);
  const source = noteMentionedDtos(readText(file), file, parse);
  const hasNativeFields = /^es(202[2-9]|20[3-9]\d|next)$/i.test(options.target ?? "");
  const commonjs: swc.ModuleConfig = {
    type: "commonjs",
    ignoreDynamic: /^(node|preserve)/i.test(options.module ?? ""),
    importInterop: options.esModuleInterop === false ? "none" : "swc",
  };
  const parser = { syntax: "typescript", decorators: true, tsx: file.endsWith(".tsx") } as const;
  const transform = (text: string): string =>
    compiler().transformSync(text, {
      filename: file,
      swcrc: false,
      configFile: false,
      sourceMaps: "inline",
      module: format === "module" ? { type: "es6" } : commonjs,
      jsc: {
        target: "es2022",
        keepClassNames: true,
        parser,
        experimental: { keepImportAttributes: true },
        transform: {
          legacyDecorator: true,
          decoratorMetadata: true,
          useDefineForClassFields: options.useDefineForClassFields ?? hasNativeFields,
          verbatimModuleSyntax: format === "module" && options.verbatimModuleSyntax === true,
          react: options.jsx?.startsWith("react-jsx")
            ? { runtime: "automatic", importSource: options.jsxImportSource }
            : { pragma: options.jsxFactory, pragmaFrag: options.jsxFragmentFactory },
        },
      },
    }).code;
  try {
    if (format === "module") return transform(source);
    const marked = markLateImports(source, (text) => compiler().parseSync(text, parser));
    const code = importEsModules(tolerateCycles(restoreImportOrder(transform(marked))));
    return options.esModuleInterop === undefined ? keepNamespacesCallable(code) : code;
  } catch (error) {
    throw syntaxError(error);
  }
}

/** An ES module that passes on the exports of a CommonJS TypeScript file, which Node cannot list. */
export function moduleFacade(file: string): string {
  const { names, passedOn } = exportsOf(compile(file, "commonjs"));
  const quote = JSON.stringify;
  return [
    `import { createRequire } from "node:module";`,
    `const all = createRequire(import.meta.url)(${quote(file)});`,
    `export default all;`,
    ...names
      .filter((name) => name !== "default")
      .map((name, n) => `const v${n} = all[${quote(name)}]; export { v${n} as ${quote(name)} };`),
    ...passedOn.map((source) => `export * from ${quote(source)};`),
  ].join("\n");
}
