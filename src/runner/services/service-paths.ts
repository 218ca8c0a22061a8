import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import type * as tinyglobby from "tinyglobby";
import { RunnerError, shown } from "../runner-error";
import { isFile, kindOf } from "../text-file";

const EXTENSIONS = ["js", "cjs", "mjs", "ts", "cts", "mts"];
const DEFAULT_MASK = `**/*.service.{${EXTENSIONS.join()}}`;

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
  list(): string[] {
    const files = new Set<string>();
    for (const pattern of this.patterns) {
      const excludes = pattern.startsWith("!");
      for (const file of this.match(excludes ? pattern.slice(1) : pattern))
        files[excludes ? "delete" : "add"](realpathSync(file));
    }
    return [...files];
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

  private match(pattern: string): string[] {
    if (pattern.startsWith("npm:")) return installedFile(pattern.slice(4));
    for (const base of this.bases) {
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
