import path from "node:path";
import ts from "typescript";

it("makes a wrong action name, parameter or result type a compile error", () => {
  const file = path.join(__dirname, "client.types.ts");
  const program = ts.createProgram([file], {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.Node20,
    lib: ["lib.es2023.d.ts"],
    types: ["node"],
    paths: { isomerjs: [path.join(__dirname, "../../src/index.ts")] },
    strict: true,
    experimentalDecorators: true,
    noEmit: true,
  });
  const errors = ts.getPreEmitDiagnostics(program, program.getSourceFile(file));
  expect(ts.formatDiagnostics(errors, ts.createCompilerHost({}))).toBe("");
}, 120_000);
