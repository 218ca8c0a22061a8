// Writes docs/api*.md from the declarations and doc comments of the public entry points.
// With --check it writes nothing, and fails if a page is stale. Either way it fails if an export
// has no doc comment.
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import * as prettier from "prettier";
import ts from "typescript";

const root = path.resolve(path.dirname(fileURLToPath(import.meta.url)), "..");

/** `isomerjs/moleculer` is left out: its reference is Moleculer's own. */
const ENTRY_POINTS = [
  { name: "isomerjs", source: "src/index.ts", page: "api.md" },
  { name: "isomerjs/nest", source: "src/nest/index.ts", page: "api-nest.md" },
  { name: "isomerjs/testing", source: "src/testing/index.ts", page: "api-testing.md" },
];

const KINDS = ["Functions and decorators", "Classes", "Constants", "Types"];

function createProgram() {
  const { config } = ts.readConfigFile(path.join(root, "tsconfig.json"), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const sources = ENTRY_POINTS.map(({ source }) => path.join(root, source));
  return ts.createProgram(sources, { ...options, emitDeclarationOnly: true, noCheck: true });
}

const program = createProgram();
const checker = program.getTypeChecker();
const emitted = new Map();

/** The statements of the `.d.ts` file that users get for a source file. */
function statementsOf(source) {
  if (!emitted.has(source)) {
    const keep = (name, text) =>
      emitted.set(source, ts.createSourceFile(name, text, ts.ScriptTarget.Latest, true).statements);
    program.emit(source, keep, undefined, true);
  }
  return emitted.get(source) ?? [];
}

const isOwn = (node) => !node.getSourceFile().isDeclarationFile;
const resolved = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const nameOf = (statement) =>
  (ts.isVariableStatement(statement) ? statement.declarationList.declarations[0] : statement).name
    ?.text;

/** The published declarations of a symbol; a function has one for each overload. */
function declarationsOf(symbol) {
  const sources = new Set(symbol.declarations.filter(isOwn).map((node) => node.getSourceFile()));
  return [...sources].flatMap((source) =>
    statementsOf(source).filter((statement) => nameOf(statement) === symbol.name),
  );
}

/** A doc comment as Markdown. */
function commentOf(node) {
  return (node.jsDoc?.at(-1)?.getText() ?? "")
    .replace(/^\/\*\*|\*\/$/g, "")
    .replace(/^[ \t]*\* ?/gm, "")
    .replace(/\{@link ([^}]+)\}/g, "`$1`")
    .replace(/@deprecated\b/, "Deprecated:")
    .replace(/^```ts$/gm, "```typescript")
    .trim();
}

const printer = ts.createPrinter({ removeComments: true });
const oneLine = (text) => text.replace(/\s+/g, " ");
const withoutModifiers = (code) => code.replace(/^(export )?(declare )?/, "");
const codeSpan = (text) => (text.includes("`") ? `\`\` ${text} \`\`` : `\`${text}\``);

function codeOf(node) {
  const code = printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
  return withoutModifiers(code).replace(/import\("[^"]+"\)\./g, "");
}

function isPublic(member) {
  const isPrivate = ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private;
  return !isPrivate && !(member.name && ts.isPrivateIdentifier(member.name));
}

function memberLine(member) {
  const code = codeSpan(oneLine(codeOf(member)).replace(/;$/, ""));
  const comment = oneLine(commentOf(member));
  return comment ? `- ${code}\\\n  ${comment}` : `- ${code}`;
}

const hasMembers = (node) => ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node);

const membersOf = (symbol) =>
  declarationsOf(symbol)
    .filter(hasMembers)
    .flatMap(({ members }) => members);

/** The members that a type takes from classes and interfaces which have no entry of their own. */
function borrowedMembersOf(symbol, listed) {
  if (!(symbol.flags & ts.SymbolFlags.Type)) return [];
  return checker
    .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))
    .flatMap(({ name, declarations = [] }) =>
      declarations
        .filter((node) => isOwn(node) && hasMembers(node.parent))
        .map(({ parent }) => checker.getSymbolAtLocation(parent.name))
        .filter((owner) => !listed.has(owner))
        .flatMap(membersOf)
        .filter((member) => member.name?.text === name),
    );
}

/** A declaration as Markdown. A class or an interface is shown without its members. */
async function blockOf(node) {
  if (hasMembers(node)) {
    const head = node.getText().slice(0, node.members.pos - node.getStart() - 1);
    return codeSpan(withoutModifiers(oneLine(head)).trim());
  }
  const style = { parser: "typescript", printWidth: 108 };
  const code = withoutModifiers(await prettier.format(`declare ${codeOf(node)}`, style)).trim();
  // "typescript" and not "ts", which marks the examples that are compiled and run.
  return code.includes("\n")
    ? ["```typescript", code, "```"].join("\n")
    : codeSpan(code.replace(/;$/, ""));
}

async function entryOf({ name, symbol, declarations }, listed) {
  const parts = [`### ${name}`];
  for (const node of declarations) parts.push(commentOf(node), await blockOf(node));
  const members = [...membersOf(symbol), ...borrowedMembersOf(symbol, listed)].filter(isPublic);
  parts.push([...new Set(members.map(memberLine))].join("\n"));
  return parts.filter(Boolean).join("\n\n");
}

function kindOf({ flags }) {
  const { Function, Class, Variable } = ts.SymbolFlags;
  return KINDS[[Function, Class, Variable, flags].findIndex((flag) => flags & flag)];
}

function exportsOf({ source }) {
  const module = checker.getSymbolAtLocation(program.getSourceFile(path.join(root, source)));
  return checker
    .getExportsOfModule(module)
    .map((alias) => ({ name: alias.name, symbol: resolved(alias) }))
    .map((each) => ({ ...each, declarations: declarationsOf(each.symbol) }))
    .sort((a, b) => a.name.localeCompare(b.name, "en"));
}

async function pageOf(entry, listed) {
  const others = ENTRY_POINTS.filter(({ page }) => page !== entry.page);
  const groups = KINDS.map((kind) => ({
    kind,
    members: entry.exports.filter(({ symbol }) => kindOf(symbol) === kind),
  })).filter(({ members }) => members.length > 0);
  const link = ({ name }) => `[${name}](#${name.toLowerCase()})`;
  const parts = [
    `# API reference: ${entry.name}`,
    `This page lists what \`${entry.name}\` exports. ` +
      "`npm run docs:api` writes it from the doc comments in `src`, so make changes there. " +
      `See also ${others.map(({ name, page }) => `[${name}](${page})`).join(" and ")}.`,
    ...groups.map(({ kind, members }) => `**${kind}:** ${members.map(link).join(", ")}`),
  ];
  for (const { kind, members } of groups) {
    parts.push(`## ${kind}`);
    for (const member of members) parts.push(await entryOf(member, listed));
  }
  return `${parts.join("\n\n")}\n`;
}

const isCheck = process.argv.includes("--check");
const entries = ENTRY_POINTS.map((entry) => ({ ...entry, exports: exportsOf(entry) }));
const listed = new Set(entries.flatMap(({ exports }) => exports.map(({ symbol }) => symbol)));
const problems = [];

for (const entry of entries) {
  for (const { name, symbol, declarations } of entry.exports) {
    if (declarations.some(commentOf)) continue;
    const source = path.relative(root, symbol.declarations[0].getSourceFile().fileName);
    problems.push(`${entry.name} exports ${name} without a doc comment. Add one in ${source}.`);
  }
  const file = path.join(root, "docs", entry.page);
  const text = await pageOf(entry, listed);
  if (!isCheck) fs.writeFileSync(file, text);
  else if (!fs.existsSync(file) || fs.readFileSync(file, "utf8") !== text)
    problems.push(`docs/${entry.page} is out of date. Run: npm run docs:api`);
}

for (const problem of problems) process.stderr.write(`${problem}\n`);
if (problems.length > 0) process.exitCode = 1;
