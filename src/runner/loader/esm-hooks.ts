// Before Node 26, this file runs on the loader thread. It must not import the broker.
import {
  isBuiltin,
  type LoadHook,
  type ResolveFnOutput,
  type ResolveHook,
  type ResolveHookContext,
} from "node:module";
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
import { isImport } from "./thread-hooks";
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
export function initialize(given: MessagePort): void {
  port = given;
}

/** Yields each specifier that Node is to resolve, so that it serves async and sync hooks alike. */
function* resolution(
  specifier: string,
  context: ResolveHookContext,
): Generator<string, ResolveFnOutput, ResolveFnOutput> {
  const importer = pathOf(context.parentURL);
  if (importer === undefined || isBuiltin(specifier)) return yield specifier;
  const target = runningCopy(specifier, importer) ?? mappedSource(specifier, importer);
  let result;
  try {
    result = yield target === undefined ? specifier : pathToFileURL(target).href;
    const found = pathOf(result.url);
    const source = target === undefined ? packageSource(specifier, found, importer) : undefined;
    if (source !== undefined && source !== found) result = yield pathToFileURL(source).href;
  } catch (error) {
    const source =
      relativeSource(specifier, importer) ?? packageSource(specifier, missingFile(error), importer);
    if (source === undefined) throw error;
    result = yield pathToFileURL(source).href;
  }
  const file = pathOf(result.url);
  if (file === undefined) return result;
  port.postMessage([file, importer]);
  return { ...result, url: currentUrl(result.url, file) };
}

/** Resolves as TypeScript does, and to the latest version of a file. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  const steps = resolution(specifier, context);
  let step = steps.next();
  while (!step.done) {
    step = await Promise.resolve(step.value)
      .then((asked) => next(asked, context))
      .then(
        (found) => steps.next(found),
        (error) => steps.throw(error),
      );
  }
  return step.value;
};

const resolveAtOnce: ResolveHook = (specifier, context, next) => {
  if (!isImport(context)) return next(specifier, context);
  const steps = resolution(specifier, context);
  let step = steps.next();
  while (!step.done) {
    let found: ResolveFnOutput;
    try {
      found = next(step.value, context) as ResolveFnOutput;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(found);
  }
  return step.value;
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

/** The same hooks, for `registerHooks`. */
export const IN_THREAD: { resolve: ResolveHook; load: LoadHook } = {
  resolve: resolveAtOnce,
  load: (url, context, next) => (isImport(context) ? load(url, context, next) : next(url, context)),
};
