import { useProjects } from "./command";

const project = useProjects();

/** A service whose action `t.get` answers with the JSON of an expression. */
const reporting = (expression: string) =>
  `export default { name: "t", actions: { get: async () => "<" + JSON.stringify(${expression}) + ">" } };`;

async function reportOf(run: { ask(line: string): Promise<string> }) {
  const answer = await run.ask("call t.get");
  return /<(.*)>/.test(answer) ? JSON.parse(/<(.*)>/.exec(answer)![1]!) : answer;
}

test("CommonJS runs as it does after tsc", async () => {
  const dto = (own: string, other: string, more = "") => `
    import { Type } from "class-transformer";
    import { IsOptional, IsString, ValidateNested } from "class-validator";
    import { ${other} } from "./${other}";
    export class ${own} {
      @IsString() name!: string;
      @IsOptional() @ValidateNested() @Type(() => ${other}) other?: ${other};
    }
    ${more}`;
  const run = project({
    "tsconfig.json": `{ "compilerOptions": { "module": "commonjs", "jsx": "react", "jsxFactory": "h" } }`,
    "Author.ts": dto("Author", "Book", "export const limit = 1;"),
    "Book.ts": dto("Book", "Author"),
    "books.service.ts": `
      import { Action, Service } from "isomerjs";
      import { Author } from "./Author";
      import { Query } from "./types";
      @Service("books") export class Books {
        @Action() find(query: Query) {}
        @Action() add(author: Author) { return author.other!.other!.constructor.name; }
      }`,
    "query.ts": `export interface Query {}`,
    "types.ts": `export { Query } from "./query";`,
    "settings.ts": `export const mode = process.env.MODE;`,
    "effect.ts": `process.env.SEEN = process.env.MODE;`,
    "callable.js": `module.exports = () => "called";`,
    "view.tsx": `const h = (tag: string) => tag; export const view = <p />;`,
    "awaits.mts": `
      import assigned from "./assigned.cjs";
      import { a, b } from "./barrel.cjs";
      export const value: string = await Promise.resolve(assigned + a + b);`,
    "assigned.cts": `export = "x" as string;`,
    "barrel.cts": `export * from "./parts"; export const { b } = { b: "z" };`,
    "parts.ts": `export const a = "y";`,
    "t.service.ts": `// Spans count bytes: é €
import * as callable from "./callable";
process.env.MODE = "set first";
const early = view;
import { mode } from './settings';
import type { Author } from "./Author";
import "./effect";
import { view } from "./view";
const name = "./awaits.mjs";
${reporting(`{
  order: [mode, process.env.SEEN],
  early,
  callable: callable(),
  imported: [(await import("./awaits.mts")).value, (await import(name)).value],
  line: new Error().stack!.match(/t.service.ts:(\\d+)/)![1],
}`)}`,
  }).start(["--repl", "."]);

  expect(await reportOf(run)).toEqual({
    order: ["set first", "set first"],
    early: "p",
    callable: "called",
    imported: ["xyz", "xyz"],
    line: "15",
  });
  const add = (name: unknown) =>
    run.ask(
      `call books.add ${JSON.stringify({ name: "a", other: { name: "b", other: { name } } })}`,
    );
  expect(await add("c")).toContain("'Author'");
  expect(await add(5)).toContain("ValidationError (422");
});

test("plain CommonJS can import() TypeScript", async () => {
  const run = project({
    "x.mts": `export const value: number = await 42;`,
    "t.service.js": reporting(`(await import("./x.mts")).value`).replace(
      "export default",
      "module.exports =",
    ),
  }).start(["--repl", "."]);
  expect(await reportOf(run)).toBe(42);
});

test.each(["commonjs", "module"])(
  "the imports and exports of a package of type %s lead to the sources, and types pass through barrels",
  async (type) => {
    const names = ["beside", "unbuilt", "stale", "self"];
    const run = project({
      "package.json": JSON.stringify({
        name: "shop",
        type,
        imports: { "#lib/*": "./src/lib/*", "#built/*": { default: "./dist/lib/*.js" } },
        exports: { "./self": "./dist/lib/self.js" },
      }),
      "tsconfig.json": `{ "compilerOptions": { "module": "nodenext", "outDir": "dist" } }`,
      ...Object.fromEntries(
        names.map((name) => [`src/lib/${name}.ts`, `export const ${name}: string = "${name}";`]),
      ),
      "src/lib/types.ts": `
        export interface Shape {} export type Size = 1; interface Late {} export { Late };
        export type both = string; export const { both } = { both: "both" };`,
      "src/lib/star.ts": `export * from "./types.js";`,
      "src/lib/barrel.ts": `
        import { Size } from "./types.js";
        export { Shape as Form, Late, both } from "./star.js";
        export { Size };`,
      "dist/lib/stale.js": "throw new Error('out of date');",
      "src/services/t.service.ts": `
        import { beside } from "#lib/beside.js";
        import { unbuilt } from "#built/unbuilt";
        import { stale } from "#built/stale";
        import { self } from "shop/self";
        import { both } from "../lib/barrel.js";
        ${reporting(`[${names}, both]`)}`,
    }).start(["--repl", "src"]);
    expect(await reportOf(run)).toEqual([...names, "both"]);
  },
);
