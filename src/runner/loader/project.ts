import { dirname, extname, join, sep } from "node:path";
import type * as tsconfigs from "get-tsconfig";
import { isFile, readText } from "../text-file";

/** What the nearest tsconfig.json says about a file. */
export interface TypeScriptProject {
  /** The folder of tsconfig.json, which paths in `options` start from. */
  readonly folder: string;
  readonly options: tsconfigs.TsConfigJson.CompilerOptions;
  /** The paths that `paths` and `baseUrl` give for an import, best first. */
  mapped(specifier: string): string[];
}

const OWN_CODE = join(__dirname, "../..") + sep;

const NO_PROJECT: TypeScriptProject = { folder: "", options: {}, mapped: () => [] };

/** Finds the nearest file called `name` above another, and reads each such file once. */
function nearest<T>(name: string, read: (file: string) => T, otherwise: T): (file: string) => T {
  const known = new Map<string, T>();
  const above = (path: string): T => {
    const folder = dirname(path);
    if (folder === path) return otherwise;
    if (!known.has(folder)) {
      const file = join(folder, name);
      try {
        known.set(folder, isFile(file) ? read(file) : above(folder));
      } catch (cause) {
        throw new Error(`${file} cannot be read: ${(cause as Error).message}`, { cause });
      }
    }
    return known.get(folder)!;
  };
  return above;
}

/** The TypeScript project that a file belongs to. */
export const projectOf = nearest<TypeScriptProject>(
  "tsconfig.json",
  (path) => {
    const { parseTsconfig, createPathsMatcher } = require("get-tsconfig") as typeof tsconfigs;
    const config = parseTsconfig(path);
    const mapped = createPathsMatcher({ path, config }) ?? NO_PROJECT.mapped.bind(NO_PROJECT);
    return { folder: dirname(path), options: config.compilerOptions ?? {}, mapped };
  },
  NO_PROJECT,
);

const packageTypeOf = nearest(
  "package.json",
  (path) => (JSON.parse(readText(path)) as { type?: string }).type,
  undefined,
);

/** Whether a file is TypeScript, by its name. */
export function isTypeScript(file: string): boolean {
  return /\.([cm]?ts|tsx)$/.test(file);
}

/** Whether a file belongs to an installed package. */
export function isInstalled(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

/** Whether a file is Isomer's own, which a linked package has outside `node_modules`. */
export function isOwnCode(file: string): boolean {
  return file.startsWith(OWN_CODE);
}

/** Whether a file is an ES module, by its extension and its package's `type`. */
export function isEsModule(file: string): boolean {
  const extension = extname(file).replace(".tsx", ".ts");
  if (extension !== ".js" && extension !== ".ts") return /^\.m[jt]s$/.test(extension);
  const type = packageTypeOf(file);
  if (type !== undefined || extension === ".ts") return type === "module";
  // Node goes by the syntax here. A wrong guess is harmless, as `import()` loads CommonJS too.
  return /^(import|export)\s/m.test(readText(file));
}
