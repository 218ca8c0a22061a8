import type * as swc from "@swc/core";
import { readText } from "../text-file";
import { mappedSource, relativeSource } from "./resolution";

type Parse = (source: string) => swc.Module;

/** A name as one file has it. */
interface Reference {
  readonly file: string;
  readonly name: string;
}

/** Every node of a kind below `root`, the outer ones first. */
function nodesIn<T extends swc.Node>(root: unknown, type: T["type"], found: T[] = []): T[] {
  if (typeof root !== "object" || root === null) return found;
  if ((root as swc.Node).type === type) found.push(root as T);
  for (const child of Object.values(root)) nodesIn(child, type, found);
  return found;
}

/** The names of the types within a node, such as `Partial` and `dtos.Order`. */
function typeNamesIn(node: unknown): string[] {
  const spell = (name: swc.TsEntityName): string =>
    name.type === "Identifier" ? name.value : `${spell(name.left)}.${name.right.value}`;
  return nodesIn<swc.TsTypeReference>(node, "TsTypeReference").map(({ typeName }) =>
    spell(typeName),
  );
}

/** Where an import or a re-export gets `name` from. */
function originsIn(item: swc.ModuleItem, name: string): string[] {
  if (item.type === "ExportAllDeclaration") return [name];
  if (item.type === "ExportNamedDeclaration") {
    return item.specifiers.flatMap((each) =>
      each.type === "ExportSpecifier" && (each.exported ?? each.orig).value === name
        ? each.orig.value
        : [],
    );
  }
  if (item.type !== "ImportDeclaration") return [];
  const [head, ...rest] = name.split(".");
  return item.specifiers
    .filter(({ local }) => local.value === head)
    .map((each) => {
      if (each.type === "ImportNamespaceSpecifier") return rest.join(".");
      return each.type === "ImportSpecifier" ? (each.imported ?? each.local).value : "default";
    });
}

/** Follows type names through a project's files, without running any of them. */
class DtoFinder {
  private readonly modules = new Map<string, swc.ModuleItem[]>();

  constructor(private readonly parse: Parse) {}

  private itemsOf(file: string): swc.ModuleItem[] {
    let items = this.modules.get(file);
    if (items === undefined) {
      try {
        items = this.parse(readText(file)).body;
      } catch {
        // A file that cannot be parsed is reported when it is loaded.
        items = [];
      }
      this.modules.set(file, items);
    }
    return items;
  }

  /** Whether a name is that of a class with class-validator rules, or of a type made from one. */
  isDto({ file, name }: Reference, seen = new Set<string>()): boolean {
    if (seen.size === seen.add(`${file}\0${name}`).size) return false;
    const items = this.itemsOf(file);
    return items.some(
      (item) =>
        (this.declares(item, name) && this.hasRules(item, items)) ||
        this.leadsFrom(item, { file, name }).some((next) => this.isDto(next, seen)),
    );
  }

  private declares(item: swc.ModuleItem, name: string): boolean {
    if (item.type === "ExportDefaultDeclaration") return name === "default";
    const declared = item.type === "ExportDeclaration" ? item.declaration : item;
    return declared.type === "ClassDeclaration" && declared.identifier.value === name;
  }

  private hasRules(declaration: swc.ModuleItem, items: swc.ModuleItem[]): boolean {
    const imported = items.flatMap((item) =>
      item.type === "ImportDeclaration" && item.source.value === "class-validator"
        ? item.specifiers.map(({ local }) => local.value)
        : [],
    );
    const decorators = nodesIn<swc.Decorator>(declaration, "Decorator");
    return nodesIn<swc.Identifier>(decorators, "Identifier").some(({ value }) =>
      imported.includes(value),
    );
  }

  /** What an alias is made of, what a class extends, or where a name is imported from. */
  private leadsFrom(item: swc.ModuleItem, { file, name }: Reference): Reference[] {
    const declared = item.type === "ExportDeclaration" ? item.declaration : item;
    if (declared.type === "TsTypeAliasDeclaration" && declared.id.value === name) {
      return typeNamesIn(declared.typeAnnotation).map((inner) => ({ file, name: inner }));
    }
    if (declared.type === "ClassDeclaration" && declared.identifier.value === name) {
      const bases = nodesIn<swc.Identifier>(declared.superClass, "Identifier");
      return bases.map(({ value }) => ({ file, name: value }));
    }
    const names = originsIn(item, name);
    if (names.length === 0) return [];
    const specifier = (item as { source?: swc.StringLiteral | null }).source?.value;
    const from =
      specifier === undefined
        ? file
        : (mappedSource(specifier, file) ?? relativeSource(specifier, file));
    return from === undefined ? [] : names.map((inner) => ({ file: from, name: inner }));
  }
}

/**
 * Decorator metadata records `Partial<Dto>`, `Context<Dto>` and a DTO from `import type` as it does
 * an interface. This adds a decorator to such a method, which tells the broker the DTO class that
 * each parameter's type names. No line moves.
 */
export function noteMentionedDtos(source: string, file: string, parse: Parse): string {
  if (!source.includes("isomerjs") || !source.includes("@")) return source;
  const finder = new DtoFinder(parse);
  let module: swc.Module;
  try {
    module = parse(source);
  } catch {
    // The compiler's own report names the file.
    return source;
  }
  const bytes = Buffer.from(source);
  const notes = nodesIn<swc.ClassMethod>(module, "ClassMethod").flatMap((method) => {
    const start = method.function.decorators?.[0]?.span.start;
    // Positions count bytes, from 1.
    if (start === undefined || bytes[start - 1] !== "@".charCodeAt(0)) return [];
    const mentions = method.function.params.map(
      ({ pat }) => typeNamesIn(pat).find((name) => finder.isDto({ file, name })) ?? null,
    );
    if (mentions.every((name) => name === null)) return [];
    const text = `@Reflect.metadata("isomer:mentions", ${JSON.stringify(mentions)}) `;
    return { at: start - 1, text };
  });
  let from = 0;
  const parts = notes
    .sort((a, b) => a.at - b.at)
    .map(({ at, text }) => bytes.toString("utf8", from, (from = at)) + text);
  return parts.join("") + bytes.toString("utf8", from);
}
