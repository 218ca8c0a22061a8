import * as isomer from "isomerjs";
import { transformSync } from "@swc/core";
import * as classTransformer from "class-transformer";
import * as classValidator from "class-validator";
import * as tsyringe from "tsyringe";
import ts from "typescript";
import swcOptions from "../support/swc-options.json";

const PACKAGES = {
  isomerjs: isomer,
  tsyringe,
  "class-validator": classValidator,
  "class-transformer": classTransformer,
};

/** Compiles with tsc, by default as the docs ask. */
export const tsc =
  (changes: ts.CompilerOptions = {}) =>
  (source: string) =>
    ts.transpileModule(source, {
      compilerOptions: {
        target: ts.ScriptTarget.ES2022,
        module: ts.ModuleKind.CommonJS,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
        ...changes,
      },
    }).outputText;

/** Compiles with swc. */
export const swc = (source: string) =>
  transformSync(source, { ...(swcOptions as object), module: { type: "commonjs" } }).code;

/** Loads files that are given as text, as CommonJS would, and gives the first one's exports. */
export function load(compile: (source: string) => string, files: Record<string, string>) {
  const loaded = { ...PACKAGES };
  const loadOne = (name: string) => {
    if (loaded[name] === undefined) {
      loaded[name] = {};
      new Function("exports", "require", compile(files[name]))(loaded[name], loadOne);
    }
    return loaded[name];
  };
  return loadOne(Object.keys(files)[0]);
}
