import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { describeWithRelease } from "../support";
import { RELEASED_FOLDER } from "../support/released-build";

const ENTRIES = ["index", "nest/index", "testing/index"];
const released = path.join(RELEASED_FOLDER, "dist");
const today = path.resolve(__dirname, "../../dist");

/** Types that programs only read, so that a new required field breaks none. */
const READ_ONLY = new Set([
  ...["ResolvedOptions", "Metrics", "RegistryView", "NodeHealth", "StatisticsSnapshot"],
  ...["TestBroker", "TestCluster"],
]);

const OPTIONS: ts.CompilerOptions = {
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.Node20,
  types: ["node"],
  strict: true,
  skipLibCheck: true,
  noEmit: true,
};

/** Every export of the release, with the statement that declares it. */
function releasedExports() {
  const files = ENTRIES.map((entry) => path.join(released, `${entry}.d.ts`));
  const program = ts.createProgram(files, OPTIONS);
  const checker = program.getTypeChecker();
  return ENTRIES.flatMap((entry, at) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(files[at]!)!)!;
    return checker.getExportsOfModule(module).map((symbol) => {
      const own = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      return { entry, name: symbol.name, declaration: own.declarations![0]! };
    });
  });
}

/**
 * A program that sets each released declaration beside today's. In the released files, an exported
 * class or type `X` is renamed `X$`, and `X` is today's. So each is compared on its own, and a type
 * that has gained a member does not make every other that mentions it differ.
 */
function comparison() {
  const edits = new Map<ts.SourceFile, { start: number; end: number; text: string }[]>();
  const lines = [
    "declare class Sample { find(params: { id: number }): string }",
    "type Fits<Wide, Narrow extends Wide> = [Wide, Narrow];",
  ];
  const from = (file: string) => JSON.stringify(file.replace(/\.d\.ts$/, ""));
  for (const { entry, name, declaration } of releasedExports()) {
    const file = declaration.getSourceFile();
    const now = `import(${from(path.join(today, entry))}).${name}`;
    const isClass = ts.isClassDeclaration(declaration);
    const add = (...checks: string[]) =>
      lines.push(...checks.map((check, at) => `type ${name}_${lines.length + at} = ${check};`));
    if (
      !isClass &&
      !ts.isInterfaceDeclaration(declaration) &&
      !ts.isTypeAliasDeclaration(declaration)
    ) {
      add(`Fits<typeof import(${from(path.join(released, entry))}).${name}, typeof ${now}>`);
      continue;
    }
    const own = declaration.name!;
    const list = edits.get(file) ?? [];
    edits.set(file, list);
    const binding = `import { ${name} as ${own.text} } from ${from(path.join(today, entry))};`;
    list.push({ start: own.end, end: own.end, text: "$" });
    list.push({ start: file.end, end: file.end, text: `${binding} export { ${own.text} };` });
    const needed = declaration.typeParameters?.filter((each) => !each.default) ?? [];
    const args = needed.length > 0 ? `<${needed.map(() => "Sample").join()}>` : "";
    const then = `import(${from(file.fileName)}).${own.text}$`;
    const [was, is] = [then + args, now + args];
    // A symbol that brands a type is a different one in each copy.
    add(`Fits<keyof ${is}, Exclude<keyof ${was}, symbol>>`);
    if (isClass || READ_ONLY.has(name)) add(`Fits<${was}, ${is}>`);
    else add(`Fits<${is}, ${was}>`, `Fits<${was}, ${is}>`);
    if (isClass && name in require(path.join(released, entry))) {
      add(`Fits<typeof ${then}, typeof ${now}>`);
    }
  }
  const texts = new Map([[path.join(__dirname, "comparison.ts"), lines.join("\n")]]);
  // Constructors take these, but no program can make one.
  texts.set(path.join(released, "core/alarms.d.ts"), "export type Alarms = any;");
  texts.set(
    path.join(released, "validation/params-validator.d.ts"),
    "export type ParamsValidator = any;",
  );
  for (const [file, list] of edits) {
    const edited = list
      .sort((a, b) => b.start - a.start)
      .reduce(
        (all, { start, end, text }) => all.slice(0, start) + text + all.slice(end),
        file.text,
      );
    texts.set(path.resolve(file.fileName), edited);
  }
  return texts;
}

/** Without them, two copies of a class are compared by what a program can use of them. */
const withoutHiddenMembers = (text: string) =>
  text.replace(/^ {4}(private |protected |#private)[^]*?;$/gm, "");

function mismatches(texts: Map<string, string>) {
  const host = ts.createCompilerHost(OPTIONS);
  const { readFile } = host;
  host.readFile = (name) => {
    const file = path.resolve(name);
    const text = texts.get(file) ?? readFile(file);
    const isOurs = file.startsWith(released) || file.startsWith(today);
    return text && isOurs ? withoutHiddenMembers(text) : text;
  };
  const [main] = texts.keys();
  const program = ts.createProgram([main!], OPTIONS, host);
  const file = program.getSourceFile(main!)!;
  return program.getSemanticDiagnostics(file).map(({ start, messageText }) => {
    const { line } = file.getLineAndCharacterOfPosition(start!);
    const name = /^type (\w+)_/.exec(file.text.split("\n")[line]!)?.[1];
    return `${name}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`;
  });
}

describeWithRelease("the released exports", () => {
  test.each(ENTRIES)("of %s are all there", (entry) => {
    const [then, now] = [released, today].map((dist) => require(path.join(dist, entry)));
    expect(Object.keys(now)).toEqual(expect.arrayContaining(Object.keys(then)));
    for (const name of Object.keys(then))
      expect([name, typeof now[name]]).toEqual([name, typeof then[name]]);
  });

  test("the package's entry points and command are all there", () => {
    const { exports, bin } = require(path.join(RELEASED_FOLDER, "package.json"));
    expect(require("../../package.json")).toMatchObject({ exports, bin });
  });

  test.each([
    ["the release", released],
    ["today's build", today],
  ])(
    "a program that relies on their inferred types compiles with %s",
    (_, dist) => {
      const [index, testing] = ["index", "testing/index"].map((entry) =>
        JSON.stringify(path.join(dist, entry)),
      );
      const program = `
      import type { BrokerOptions } from ${index};
      import { createTestBroker, type TestBrokerOptions, type TestProvider } from ${testing};
      import { container } from "tsyringe";
      declare const config: BrokerOptions;
      const options: TestBrokerOptions = { ...config, services: [] };
      const all: TestProvider[] = [{ token: "a", useValue: 1 }, ...(options.providers ?? [])];
      for (const each of all)
        if ("useFactory" in each) container.register(each.token, { useFactory: each.useFactory });
      void createTestBroker({
        providers: [{ token: "b", useFactory: (inner) => inner.resolve<number>("a") + 1 }],
      });`;
      expect(mismatches(new Map([[path.join(__dirname, "program.ts"), program]]))).toEqual([]);
    },
    90_000,
  );

  test("keep their types, and the comparison sees a change", () => {
    const texts = comparison();
    expect(mismatches(texts)).toEqual([]);

    const change = (name: string, was: RegExp, is: string) => {
      const file = path.join(today, name);
      texts.set(file, fs.readFileSync(file, "utf8").replace(was, is));
    };
    change("core/policies.d.ts", /maxDelay\?: number;/, "");
    change("core/span.d.ts", /sampled: boolean/, "sampled: number");
    change("core/lifetime.d.ts", /end\(\): void;/, "");
    const broken = new Set(mismatches(texts).map((line) => line.split(":")[0]));
    expect([...broken].sort()).toEqual(["Lifetime", "RetryPolicy", "Span"]);
  }, 180_000);
});
