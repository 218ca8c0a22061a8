import type * as swc from "@swc/core";
import { readText } from "../text-file";
import { isTypeScript } from "./project";
import { mappedSource, relativeSource } from "./resolution";

const RE_EXPORT = /^export \{ ([^}\n]+) \} from (".+"|'.+');$/gm;
const LOCAL_EXPORT = /^export \{ ([^}\n]+) \};$/gm;
const NAMED_IMPORT = /^import ((?:[\w$]+, )?)\{ ([^}\n]+) \} from (".+"|'.+');$/gm;

type Parse = (source: string) => swc.Module;

/** What a name stands for. One that is both a type and a value, or cannot be followed, is a value. */
type Meaning = "type" | "value";

function declaredBy(item: swc.ModuleItem, name: string): Meaning[] {
  const node = item.type === "ExportDeclaration" ? item.declaration : item;
  if (node.type === "TsInterfaceDeclaration" || node.type === "TsTypeAliasDeclaration")
    return node.id.value === name ? ["type"] : [];
  const { id, identifier, declarations } = node as Partial<swc.VariableDeclaration> &
    Record<"id" | "identifier", unknown>;
  const bound = JSON.stringify([id, identifier, declarations?.map((each) => each.id)]);
  return bound.includes(`"value":${JSON.stringify(name)}`) ? ["value"] : [];
}

/** Follows exported names through a project's files, without running any of them. */
class Meanings {
  private readonly modules = new Map<string, swc.ModuleItem[]>();

  constructor(private readonly parse: Parse) {}

  /** What `name` means among the exports of a module. Empty if it has no such export. */
  exported(name: string, specifier: string, importer: string, trail: string[] = []): Meaning[] {
    const file = mappedSource(specifier, importer) ?? relativeSource(specifier, importer);
    if (file === undefined || !isTypeScript(file)) return ["value"];
    const step = `${file}\0${name}`;
    if (trail.includes(step)) return [];
    const follow = (wanted: string, source: swc.StringLiteral): Meaning[] =>
      this.exported(wanted, source.value, file, [...trail, step]);
    const items = this.itemsOf(file);
    const local = (wanted: string): Meaning[] =>
      items.flatMap((item) => {
        if (item.type !== "ImportDeclaration") return declaredBy(item, wanted);
        const found = item.specifiers.find((each) => each.local.value === wanted);
        if (found?.type !== "ImportSpecifier") return found ? ["value"] : [];
        if (item.typeOnly || found.isTypeOnly) return ["type"];
        return follow((found.imported ?? found.local).value, item.source);
      });

    const own = items.flatMap((item): Meaning[] => {
      if (item.type === "ExportDeclaration") return declaredBy(item, name);
      if (item.type !== "ExportNamedDeclaration") return [];
      return item.specifiers.flatMap((each) => {
        if (each.type !== "ExportSpecifier" || (each.exported ?? each.orig).value !== name)
          return [];
        if (item.typeOnly || each.isTypeOnly) return ["type"];
        return item.source ? follow(each.orig.value, item.source) : local(each.orig.value);
      });
    });
    if (own.length > 0) return own;
    return items.flatMap((item) =>
      item.type === "ExportAllDeclaration" ? follow(name, item.source) : [],
    );
  }

  private itemsOf(file: string): swc.ModuleItem[] {
    if (!this.modules.has(file)) {
      try {
        this.modules.set(file, this.parse(readText(file)).body);
      } catch {
        // A file that cannot be parsed is reported when it is loaded.
        this.modules.set(file, []);
      }
    }
    return this.modules.get(file)!;
  }
}

/**
 * Lets compiled ESM pass on an interface without `export type`. The compiler sees one file, so it
 * keeps the name, and Node would refuse to link it. No line moves.
 */
export function dropTypeExports(code: string, file: string, parse: Parse): string {
  const meanings = new Meanings(parse);
  const isType = (name: string, quoted: string): boolean => {
    const found = meanings.exported(name, quoted.slice(1, -1), file);
    return found.length > 0 && !found.includes("value");
  };
  const keep = (list: string, isKept: (from: string, to: string) => boolean): string =>
    list
      .split(", ")
      .filter((each) => isKept(each.split(" as ")[0]!, each.split(" as ").at(-1)!))
      .join(", ");

  const exported = new Set(
    [...code.matchAll(LOCAL_EXPORT)].flatMap(([, list]) => list!.match(/[\w$]+/g) ?? []),
  );
  const dropped = new Set<string>();
  return code
    .replace(RE_EXPORT, (_line, list: string, from: string) => {
      return `export { ${keep(list, (name) => !isType(name, from))} } from ${from};`;
    })
    .replace(NAMED_IMPORT, (line, main: string, list: string, from: string) => {
      const kept = keep(list, (name, local) => {
        if (exported.has(local) && isType(name, from)) dropped.add(local);
        return !dropped.has(local);
      });
      return kept === list ? line : `import ${main}{ ${kept} } from ${from};`;
    })
    .replace(LOCAL_EXPORT, (_line, list: string) => {
      return `export { ${keep(list, (name) => !dropped.has(name))} };`;
    });
}
