// Node runs this file on its loader thread. It must not import the broker.
import { type InitializeHook, isBuiltin, type LoadHook, type ResolveHook } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { compile, moduleFacade, parse } from "./compile";
import { isEsModule, isTypeScript } from "./project";
import {
  mappedSource,
  missingFile,
  packageSource,
  relativeSource,
  runningCopy,
} from "./resolution";
import { dropTypeExports } from "./type-exports";
import { tolerateTypeImports } from "./type-imports";

/** Brings files that are outdated, and takes `[file, importer]` for each import. */
let port: MessagePort;

/** Node never forgets an ES module, so each new version of a file gets a URL of its own. */
const versions = new Map<string, number>();

const pathOf = (url: string | undefined): string | undefined =>
  url?.startsWith("file:") ? fileURLToPath(url) : undefined;

function currentUrl(url: string, file: string): string {
  for (let sent; (sent = receiveMessageOnPort(port));) {
    for (const each of sent.message as string[]) versions.set(each, (versions.get(each) ?? 0) + 1);
  }
  if (!versions.has(file)) return url;
  const versioned = new URL(url);
  versioned.searchParams.set("version", String(versions.get(file)));
  return versioned.href;
}

/** Takes the port to the main thread. */
export const initialize: InitializeHook<MessagePort> = (given) => {
  port = given;
};

/** Resolves as TypeScript does, and to the latest version of a file. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  const importer = pathOf(context.parentURL);
  if (importer === undefined || isBuiltin(specifier)) return next(specifier, context);
  const target = runningCopy(specifier, importer) ?? mappedSource(specifier, importer);
  let result;
  try {
    result = await next(target === undefined ? specifier : pathToFileURL(target).href, context);
    const found = pathOf(result.url);
    const source = target === undefined ? packageSource(specifier, found, importer) : undefined;
    if (source !== undefined && source !== found)
      result = await next(pathToFileURL(source).href, context);
  } catch (error) {
    const source =
      relativeSource(specifier, importer) ?? packageSource(specifier, missingFile(error), importer);
    if (source === undefined) throw error;
    result = await next(pathToFileURL(source).href, context);
  }
  const file = pathOf(result.url);
  if (file === undefined) return result;
  port.postMessage([file, importer]);
  return { ...result, url: currentUrl(result.url, file) };
};

/** Compiles TypeScript, also where Node would only strip its types. */
export const load: LoadHook = (url, context, next) => {
  const file = pathOf(url);
  if (file === undefined || !isTypeScript(file)) return next(url, context);
  const source = isEsModule(file)
    ? tolerateTypeImports(dropTypeExports(compile(file, "module"), file, parse))
    : moduleFacade(file);
  return { format: "module", source, shortCircuit: true };
};
