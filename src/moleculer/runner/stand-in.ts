// Node also runs this file on its loader thread. It must not import the broker.
import Module, { type ResolveHook } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { isImport, registerHooks } from "../../runner/loader/thread-hooks";

const MODE = join(__dirname, "../index.js");
const ALIAS = join(__dirname, "../../../alias");

/** Node 20 has no public hook for `require`. */
interface Internals {
  _resolveFilename: (request: string, ...rest: unknown[]) => string;
}

/** The file that stands in for `moleculer` or a path within it; undefined for any other module. */
function standInFor(request: string): string | undefined {
  const [isNamed, path] = /^(?:isomerjs\/)?moleculer(?:\/(?!register$)(.*))?$/.exec(request) ?? [];
  if (isNamed === undefined) return undefined;
  if (!path) return MODE;
  return join(ALIAS, /\.\w+$/.test(path) ? path : `${path}.js`);
}

/** Node's hook for `import`. */
export const resolve: ResolveHook = (specifier, context, next) => {
  const file = standInFor(specifier);
  return next(file === undefined ? specifier : pathToFileURL(file).href, context);
};

let isInPlace = false;

/** Makes `require("moleculer")` and `import "moleculer"` give the mode, everywhere in this thread. */
export function standIn(): void {
  if (isInPlace) return;
  isInPlace = true;
  const internals = Module as unknown as Internals;
  const { _resolveFilename: resolveFilename } = internals;
  internals._resolveFilename = (request, ...rest): string =>
    resolveFilename.call(Module, standInFor(request) ?? request, ...rest);
  if (registerHooks === undefined) return Module.register(pathToFileURL(__filename));
  const inThread: ResolveHook = (specifier, context, next) =>
    isImport(context) ? resolve(specifier, context, next) : next(specifier, context);
  registerHooks({ resolve: inThread });
}
