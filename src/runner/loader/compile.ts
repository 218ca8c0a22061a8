import { stripVTControlCharacters } from "node:util";
import type * as swc from "@swc/core";
import { readText } from "../text-file";
import { projectOf } from "./project";

const compiler = (): typeof swc => require("@swc/core") as typeof swc;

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
  const source = readText(file);
  const hasNativeFields = /^es(202[2-9]|20[3-9]\d|next)$/i.test(options.target ?? "");
  const commonjs: swc.ModuleConfig = {
    type: "commonjs",
    ignoreDynamic: /^(node|preserve)/i.test(options.module ?? ""),
    importInterop: options.esModuleInterop === false ? "none" : "swc",
  };
  try {
    return compiler().transformSync(source, {
      filename: file,
      swcrc: false,
      configFile: false,
      sourceMaps: "inline",
      module: format === "module" ? { type: "es6" } : commonjs,
      jsc: {
        target: "es2022",
        keepClassNames: true,
        parser: { syntax: "typescript", decorators: true },
        experimental: { keepImportAttributes: true },
        transform: {
          legacyDecorator: true,
          decoratorMetadata: true,
          useDefineForClassFields: options.useDefineForClassFields ?? hasNativeFields,
          verbatimModuleSyntax: format === "module" && options.verbatimModuleSyntax === true,
        },
      },
    }).code;
  } catch (error) {
    throw syntaxError(error);
  }
}

/** An ES module that passes on the exports of a CommonJS TypeScript file, which Node cannot list. */
export function moduleFacade(file: string): string {
  const { body } = compiler().parseSync(compile(file, "module"), { syntax: "ecmascript" });
  const names = body.flatMap((item) => {
    if (item.type === "ExportNamedDeclaration") {
      return item.specifiers.map((each) =>
        each.type === "ExportSpecifier"
          ? (each.exported ?? each.orig).value
          : (each.type === "ExportDefaultSpecifier" ? each.exported : each.name).value,
      );
    }
    if (item.type !== "ExportDeclaration") return [];
    const { declaration } = item;
    if ("identifier" in declaration) return [declaration.identifier.value];
    if (!("declarations" in declaration)) return [];
    return declaration.declarations.flatMap(({ id }) => (id.type === "Identifier" ? id.value : []));
  });
  const quote = JSON.stringify;
  return [
    `import { createRequire } from "node:module";`,
    `const all = createRequire(import.meta.url)(${quote(file)});`,
    `export default all;`,
    ...[...new Set(names)]
      .filter((name) => name !== "default")
      .map((name, n) => `const v${n} = all[${quote(name)}]; export { v${n} as ${quote(name)} };`),
    ...body.flatMap((item) =>
      item.type === "ExportAllDeclaration" ? `export * from ${quote(item.source.value)};` : [],
    ),
  ].join("\n");
}
