import { join } from "node:path";
import ts from "typescript";

const peers = join(__dirname, "../peers/node_modules");

test.each([
  ["Moleculer's types", join(peers, "moleculer/index.d.ts")],
  ["the mode's", join(__dirname, "../../dist/moleculer/index.d.ts")],
])(
  "an application compiles against %s",
  (_, types) => {
    const file = join(__dirname, "application.types.ts");
    const program = ts.createProgram([file], {
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.Node20,
      lib: ["lib.es2023.d.ts"],
      types: ["node"],
      paths: { moleculer: [types], "moleculer-web": [join(peers, "moleculer-web/index.d.ts")] },
      strict: true,
      noEmit: true,
    });
    const errors = ts.getPreEmitDiagnostics(program, program.getSourceFile(file));
    expect(ts.formatDiagnostics(errors, ts.createCompilerHost({}))).toBe("");
  },
  120_000,
);
