import { realpathSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve, sep } from "node:path";
import type * as tinyglobby from "tinyglobby";
import { RunnerError, shown } from "../runner-error";
import { isFile, kindOf } from "../text-file";

const EXTENSIONS = ["js", "cjs", "mjs", "ts", "cts", "mts"];
const DEFAULT_MASK = `**/*.service.{${EXTENSIONS.join()}}`;

/** Milliseconds by which a source may be newer than its compiled twin, as after copying both. */
const STALE_AFTER = 60_000;

/** The files that match, sorted. As in `loadServices`, TypeScript gives way to its compiled twin. */
function glob(pattern: string, cwd: string): string[] {
  const { globSync } = require("tinyglobby") as typeof tinyglobby;
  const ignore = ["**/*.d.{ts,cts,mts}"];
  if (!pattern.includes("node_modules")) ignore.push("**/node_modules/**");
  const files = new Set(
    globSync(pattern, { cwd, ignore, absolute: true, expandDirectories: false }),
  );
  return [...files]
    .filter((file) => !file.endsWith("ts") || !files.has(`${file.slice(0, -2)}js`))
    .sort();
}

function installedFile(name: string): string[] {
  try {
    return [createRequire(resolve("index.js")).resolve(name)];
  } catch {
    return [];
  }
}

/** The service files that the arguments, `SERVICEDIR` and `SERVICES` select. */
export class ServicePaths {
  /** Says that `SERVICES` took the place of the arguments, if it did. */
  readonly warnings: string[] = [];
  private readonly patterns: string[];
  /** What a pattern may be relative to, in order. */
  private readonly bases = [process.cwd()];

  /** Throws if `SERVICEDIR` is no folder. */
  constructor(
    args: readonly string[],
    { SERVICEDIR = "", SERVICES = "" }: NodeJS.ProcessEnv,
    private readonly mask = DEFAULT_MASK,
  ) {
    const folder = SERVICEDIR.trim() && resolve(SERVICEDIR.trim());
    if (folder && kindOf(folder) !== "folder")
      throw new RunnerError(`The folder '${SERVICEDIR}', named by SERVICEDIR, does not exist.`);
    if (folder) this.bases.unshift(folder);
    // A comma between braces belongs to a glob.
    const listed = (SERVICES.match(/(\{[^}]*\}|[^,])+/g) ?? [])
      .map((each) => each.trim())
      .filter(Boolean);
    this.patterns = listed.length > 0 ? listed : [...(folder ? [folder] : []), ...args];
    if (listed.length > 0 && args.length > 0)
      this.warnings.push("SERVICES is set, so the paths on the command line are ignored.");
    if (folder && listed.length > 0 && listed.every((each) => each.startsWith("!")))
      this.patterns.unshift(folder);
  }

  /** The folders in which a new service file may appear. */
  get folders(): string[] {
    return this.bases
      .flatMap((base) => [
        base,
        ...this.patterns.map((each) => resolve(base, each.split(/[*{]/)[0]!)),
      ])
      .filter((path) => kindOf(path) === "folder")
      .map((path) => realpathSync(path));
  }

  /** The real paths of the files, in order. Each pattern adds files or, with `!`, takes some out. */
  list(onIdleExclusion?: (pattern: string) => void): string[] {
    const files = new Set<string>();
    for (const pattern of this.patterns) {
      if (!pattern.startsWith("!")) {
        for (const file of this.match(pattern)) files.add(realpathSync(file));
        continue;
      }
      const excluded = this.excludedBy(pattern.slice(1), files);
      if (excluded.length === 0) onIdleExclusion?.(pattern);
      for (const file of excluded) files.delete(file);
    }
    return [...files];
  }

  /** Says where the paths select other code than they seem to. */
  findMistakes(): string[] {
    const mistakes: string[] = [];
    const files = this.list((pattern) =>
      mistakes.push(
        `'${pattern}' excludes nothing, as it matches no file that the paths before it select. Correct it, move it to the end or remove it.`,
      ),
    );
    for (const file of files) {
      const source = file.replace(/js$/, "ts");
      if (source === file || !isFile(source) || files.includes(source)) continue;
      if (statSync(source).mtimeMs <= statSync(file).mtimeMs + STALE_AFTER) continue;
      mistakes.push(
        `'${shown(file)}' is loaded, but its source '${shown(source)}' is newer. Compile again, or delete it and give tsc an 'outDir'.`,
      );
    }
    return mistakes;
  }

  /** Throws for a path that matches nothing. With `allowEmpty`, a folder may have no services yet. */
  check(allowEmpty: boolean): void {
    const pattern = this.patterns.find((each) => {
      if (each.startsWith("!") || (allowEmpty && this.folderAt(each))) return false;
      return this.match(each).length === 0;
    });
    if (pattern === undefined) return;
    if (pattern.startsWith("npm:"))
      throw new RunnerError(`The package '${pattern.slice(4)}' is not installed.`);
    const folder = this.folderAt(pattern);
    throw new RunnerError(
      folder === undefined
        ? `'${pattern}' matches no file, folder or service in ${this.bases.join(" or ")}.`
        : `The folder '${shown(folder)}' holds no file that matches ${this.mask}.`,
    );
  }

  private folderAt(pattern: string): string | undefined {
    return this.bases
      .map((base) => resolve(base, pattern))
      .find((path) => kindOf(path) === "folder");
  }

  /** A pattern that means none of the `selected` files as it stands is tried in each of their folders. */
  private excludedBy(pattern: string, selected: ReadonlySet<string>): string[] {
    const among = (bases: Iterable<string>): string[] =>
      [...bases]
        .flatMap((base) => this.match(pattern, [base]))
        .map((file) => realpathSync(file))
        .filter((file) => selected.has(file));
    for (const base of this.bases) {
      const files = among([base]);
      if (files.length > 0) return files;
    }
    const roots = this.folders;
    const isInside = (folder: string): boolean =>
      roots.some((root) => folder.startsWith(root + sep));
    const folders = new Set([...selected].map((file) => dirname(file)));
    for (const folder of folders) if (isInside(folder)) folders.add(dirname(folder));
    return among(folders);
  }

  private match(pattern: string, bases: readonly string[] = this.bases): string[] {
    if (pattern.startsWith("npm:")) return installedFile(pattern.slice(4));
    for (const base of bases) {
      const path = resolve(base, pattern);
      if (isFile(path)) return [path];
      const inside = kindOf(path) === "folder" ? glob(this.mask, path) : [];
      if (inside.length > 0) return inside;
      const named = EXTENSIONS.map((extension) => `${path}.service.${extension}`).find(isFile);
      const files = named === undefined ? glob(pattern, base) : [named];
      if (files.length > 0) return files;
    }
    return [];
  }
}
