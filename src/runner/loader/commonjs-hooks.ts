import Module from "node:module";
import { compile } from "./compile";
import { isInstalled, isOwnCode, isTypeScript } from "./project";
import {
  mappedSource,
  missingFile,
  packageSource,
  relativeSource,
  runningCopy,
} from "./resolution";

interface LoadingModule {
  filename: string | null;
  _compile: (this: LoadingModule, code: string, file: string, format: string) => unknown;
}

/** Node 20 has no public hooks for `require`; every TypeScript loader relies on these. */
interface Internals {
  prototype: LoadingModule;
  _extensions: Record<string, (module: LoadingModule, file: string) => void>;
  _resolveFilename: (request: string, parent?: LoadingModule | null, ...rest: unknown[]) => string;
  _load: (request: string, parent?: LoadingModule | null, ...rest: unknown[]) => unknown;
}

/** An `import()` that is not the type of a JSDoc comment. */
const DYNAMIC_IMPORT = /^(?![ \t]*(\*|\/\*\*\s*@)).*\bimport\s*\(/m;

/** What the hooks tell their owner. */
export interface CommonJsListener {
  /** A file that is about to run may call `import()`. */
  needsEsm: () => void;
  /** Called for every `require` outside installed packages, cached or not. */
  imported: (file: string, importer: string) => void;
}

/** Teaches `require` TypeScript, tsconfig's paths, and the running copy of isomerjs. */
export function hookCommonJs({ needsEsm, imported }: CommonJsListener): void {
  const internals = Module as unknown as Internals;
  const { _resolveFilename: resolveFilename, _load: load } = internals;
  const api: unknown = require("../../index");

  for (const extension of [".ts", ".cts", ".mts", ".tsx"]) {
    internals._extensions[extension] = (module, file): void => {
      const code = compile(file, "commonjs");
      process.setSourceMapsEnabled(true);
      module._compile(code, file, "commonjs");
    };
  }

  const { _compile: run } = internals.prototype;
  internals.prototype._compile = function (...args): unknown {
    const [code, file] = args;
    const isProjects = isTypeScript(file) || !(isInstalled(file) || isOwnCode(file));
    if (isProjects && code.includes("import") && DYNAMIC_IMPORT.test(code)) needsEsm();
    return run.apply(this, args);
  };

  internals._resolveFilename = (request, parent, ...rest): string => {
    const natively = (target: string): string =>
      resolveFilename.call(Module, target, parent, ...rest);
    const importer = parent?.filename;
    if (!importer || Module.isBuiltin(request)) return natively(request);
    const target = runningCopy(request, importer) ?? mappedSource(request, importer);
    try {
      const found = natively(target ?? request);
      return (target === undefined && packageSource(request, found, importer)) || found;
    } catch (error) {
      const source =
        relativeSource(request, importer) ?? packageSource(request, missingFile(error), importer);
      if (source === undefined) throw error;
      return natively(source);
    }
  };

  internals._load = (request, parent, ...rest): unknown => {
    // Handed over, not resolved, so that it works in a bundle too.
    if (request === "isomerjs") return api;
    if (parent?.filename && !isInstalled(parent.filename) && !Module.isBuiltin(request))
      imported(internals._resolveFilename(request, parent, false), parent.filename);
    return load.call(Module, request, parent, ...rest);
  };
}
