import { createRequire } from "node:module";
import { dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { isFile } from "../text-file";
import { isInstalled, isTypeScript, projectOf } from "./project";

const OWN = /^isomerjs(\/|$)/;

/** Decorators leave their metadata in these, where only the same copy finds it again. */
const PEERS = ["tsyringe", "class-validator", "class-transformer", "reflect-metadata"];

/**
 * The running copy of isomerjs or one of its peers, if that is what `specifier` names. A global or
 * linked command would otherwise meet classes decorated by the project's copy.
 */
export function runningCopy(specifier: string, importer: string): string | undefined {
  if (!OWN.test(specifier) && (!PEERS.includes(specifier) || isInstalled(importer)))
    return undefined;
  // This module's own look-up comes through here again.
  if (importer === __filename) return undefined;
  try {
    return createRequire(__filename).resolve(specifier);
  } catch {
    // A bundle has no files to point at.
    return undefined;
  }
}

/** The file that TypeScript means by `path`: `x.js` may be `x.ts`, and `x` may be a folder. */
function sourceAt(path: string): string | undefined {
  const endings = [".ts", ".tsx", ".js", ".json"];
  return [
    path,
    path.replace(/\.([cm]?)js$/, ".$1ts"),
    path.replace(/\.jsx?$/, ".tsx"),
    ...endings.map((ending) => path + ending),
    ...endings.map((ending) => join(path, `index${ending}`)),
  ].find(isFile);
}

const isPath = (specifier: string): boolean =>
  /^\.\.?(\/|$)/.test(specifier) || isAbsolute(specifier);

/** The file that tsconfig's `paths` or `baseUrl` give. As in `tsc`, they beat installed packages. */
export function mappedSource(specifier: string, importer: string): string | undefined {
  if (!isTypeScript(importer) || isPath(specifier) || specifier.startsWith("node:"))
    return undefined;
  return projectOf(importer).mapped(specifier).map(sourceAt).find(Boolean);
}

/** The source of a file in tsconfig's `outDir`. Without `rootDir`, any folder above the importer may be that. */
function sourceOfOutput(path: string, importer: string): string | undefined {
  const { folder, options } = projectOf(importer);
  if (options.outDir === undefined) return undefined;
  const output = resolve(folder, options.outDir) + sep;
  if (!path.startsWith(output) || importer.startsWith(output)) return undefined;
  const steps = relative(folder, dirname(importer)).split(sep);
  const above = ["", ...steps.map((_, depth) => join(...steps.slice(0, depth + 1)))];
  return (options.rootDir === undefined ? above : [options.rootDir])
    .map((root) => sourceAt(resolve(folder, root, path.slice(output.length))))
    .find(Boolean);
}

/**
 * The source behind a file that package.json's `imports` or `exports` name, such as `#lib/x.js`.
 * They name what tsc writes, which may be missing or out of date.
 */
export function packageSource(
  specifier: string,
  path: string | undefined,
  importer: string,
): string | undefined {
  if (path === undefined || isPath(specifier) || isInstalled(importer) || isInstalled(path))
    return undefined;
  return (isTypeScript(importer) ? sourceOfOutput(path, importer) : undefined) ?? sourceAt(path);
}

/** The file that Node looked for in vain, which it tells only in its error. */
export function missingFile(error: unknown): string | undefined {
  const { url, message } = error as { url?: string; message?: string };
  if (url?.startsWith("file:")) return fileURLToPath(url);
  const path = /^Cannot find module '(.+?)'(\n|$| imported from)/.exec(message ?? "")?.[1];
  return path !== undefined && isAbsolute(path) ? path : undefined;
}

/** The file for a relative import that Node itself does not find. */
export function relativeSource(specifier: string, importer: string): string | undefined {
  if (!isPath(specifier) || isInstalled(importer)) return undefined;
  return sourceAt(resolve(dirname(importer), specifier));
}
