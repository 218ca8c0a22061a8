import { createRequire } from "node:module";
import { dirname, isAbsolute, join, resolve } from "node:path";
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
  const endings = [".ts", ".js", ".json"];
  return [
    path,
    path.replace(/\.([cm]?)js$/, ".$1ts"),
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

/** The file for a relative import that Node itself does not find. */
export function relativeSource(specifier: string, importer: string): string | undefined {
  if (!isPath(specifier) || isInstalled(importer)) return undefined;
  return sourceAt(resolve(dirname(importer), specifier));
}
