import { isInstalled, isOwnCode } from "./project";

/** Which of the project's files imports which. Installed packages and Isomer itself are left out. */
export class ImportGraph {
  private readonly imports = new Map<string, Set<string>>();

  /** Every file that is known. */
  get files(): string[] {
    return [...this.imports.keys()];
  }

  /** Notes a file and, if it has one, its importer. */
  add(file: string, importer?: string): void {
    if (isInstalled(file) || isOwnCode(file) || file.endsWith(".node")) return;
    const siblings = importer === undefined ? new Set<string>() : this.imports.get(importer);
    if (siblings === undefined) return;
    siblings.add(file);
    if (!this.imports.has(file)) this.imports.set(file, new Set());
  }

  /** `files` and all that they import, directly or not. */
  below(files: Iterable<string>): Set<string> {
    const found = new Set(files);
    for (const file of found) for (const each of this.imports.get(file) ?? []) found.add(each);
    return found;
  }

  /** The known ones among `files`, and all that import them, directly or not. */
  above(files: readonly string[]): Set<string> {
    const found = new Set(files.filter((file) => this.imports.has(file)));
    for (const file of found) {
      for (const [importer, imports] of this.imports) if (imports.has(file)) found.add(importer);
    }
    return found;
  }

  /** Forgets what `file` imports; loading it again tells anew. */
  reset(file: string): void {
    this.imports.get(file)?.clear();
  }
}
