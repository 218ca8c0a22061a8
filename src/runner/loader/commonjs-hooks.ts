import Module from "node:module";
import { compile } from "./compile";
import { isInstalled } from "./project";
import { mappedSource, relativeSource, runningCopy } from "./resolution";

interface LoadingModule {
  filename: string | null;
  _compile(code: string, file: string, format: string): void;
}

/** Node 20 has no public hooks for `require`; every TypeScript loader relies on these. */
interface Internals {
  _extensions: Record<string, (module: LoadingModule, file: string) => void>;
  _resolveFilename: (request: string, parent?: LoadingModule | null, ...rest: unknown[]) => string;
  _load: (request: string, parent?: LoadingModule | null, ...rest: unknown[]) => unknown;
}

/** What the hooks tell their owner. */
export interface CommonJsListener {
  /** Compiled code may call `import()`. */
  needsEsm: () => void;
  /** Called for every `require` outside installed packages, cached or not. */
  imported: (file: string, importer: string) => void;
}

/** Teaches `require` TypeScript, tsconfig's paths, and the running copy of isomerjs. */
export function hookCommonJs({ needsEsm, imported }: CommonJsListener): void {
  const internals = Module as unknown as Internals;
  const { _resolveFilename: resolveFilename, _load: load } = internals;
  const api: unknown = require("../../index");

  for (const extension of [".ts", ".cts", ".mts"]) {
    internals._extensions[extension] = (module, file): void => {
      const code = compile(file, "commonjs");
      process.setSourceMapsEnabled(true);
      if (code.includes("import(")) needsEsm();
      module._compile(code, file, "commonjs");
    };
  }

  internals._resolveFilename = (request, parent, ...rest): string => {
    const natively = (target: string): string =>
      resolveFilename.call(Module, target, parent, ...rest);
    const importer = parent?.filename;
    if (!importer || Module.isBuiltin(request)) return natively(request);
    const target = runningCopy(request, importer) ?? mappedSource(request, importer);
    try {
      return natively(target ?? request);
    } catch (error) {
      const source = relativeSource(request, importer);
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
