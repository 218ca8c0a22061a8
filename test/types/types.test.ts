import path from "node:path";
import ts from "typescript";

it("makes a wrong action name, parameter or result type a compile error", () => {
  const files = ["client", "events", "providers"].map((name) =>
    path.join(__dirname, `${name}.types.ts`),
  );
  const program = ts.createProgram(files, {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.Node20,
    lib: ["lib.es2023.d.ts"],
    types: ["node"],
    paths: {
      isomerjs: [path.join(__dirname, "../../src/index.ts")],
      "isomerjs/testing": [path.join(__dirname, "../../src/testing/index.ts")],
    },
    strict: true,
    experimentalDecorators: true,
    noEmit: true,
  });
  const errors = files.flatMap((file) =>
    ts.getPreEmitDiagnostics(program, program.getSourceFile(file)),
  );
  expect(ts.formatDiagnostics(errors, ts.createCompilerHost({}))).toBe("");
}, 120_000);
