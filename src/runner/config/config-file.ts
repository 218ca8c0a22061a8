import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { extname, resolve } from "node:path";
import { types } from "node:util";
import type { ModuleLoader } from "../loader/module-loader";
import { loadFailure, RunnerError, shown } from "../runner-error";
import { isFile, lineAt, readText, refuseUndecoded } from "../text-file";
import type { Values } from "../values";

const EXTENSIONS = [".js", ".cjs", ".mjs", ".ts", ".cts", ".mts", ".json"];

function withExtension(path: string): string | undefined {
  return EXTENSIONS.map((extension) => path + extension).find(isFile);
}

function locate(name: string): string | undefined {
  const path = resolve(name);
  const file = isFile(path) ? path : withExtension(path);
  if (file !== undefined) return file;
  const { resolve: resolveModule } = createRequire(resolve("index.js"));
  for (const request of [path, name]) {
    try {
      return resolveModule(request);
    } catch {
      // Neither a folder with an index nor a package.
    }
  }
  return undefined;
}

/** The config file that the environment or `--config` names, or else the folder's own, if any. */
export function findConfigFile(flag: string | undefined): string | undefined {
  const { ISOMER_CONFIG, MOLECULER_CONFIG } = process.env;
  const named = Object.entries({ ISOMER_CONFIG, MOLECULER_CONFIG, "--config": flag });
  const [source, name] = named.find(([, value]) => value) ?? [];
  if (name === undefined)
    return withExtension(resolve("isomer.config")) ?? withExtension(resolve("moleculer.config"));
  const file = locate(name);
  if (file === undefined)
    throw new RunnerError(`The config file '${name}', named by ${source}, does not exist.`);
  if (EXTENSIONS.includes(extname(file).toLowerCase())) return file;
  throw new RunnerError(
    `The config file '${shown(file)}' must be TypeScript, JavaScript or JSON (${EXTENSIONS.join(", ")}).`,
  );
}

function readJson(file: string): unknown {
  let text = "";
  try {
    text = readText(file);
    refuseUndecoded(text);
    return JSON.parse(text);
  } catch (error) {
    const { message } = error as Error;
    if (!(error instanceof SyntaxError)) throw new RunnerError(message);
    // V8 quotes the text around the mistake, which may hold a password.
    const cause = message.replace(/(, (\.\.\.)?".*| (in|after) JSON at .*)$/s, "");
    const position = /at position (\d+)/.exec(message)?.[1];
    const place = position === undefined ? "" : ` in line ${lineAt(text, Number(position))}`;
    throw new RunnerError(
      `It is not valid JSON: ${cause}${place}. JSON has double quotes, and no comments or trailing commas.`,
    );
  }
}

function mainExport(exported: unknown): unknown {
  const isModule = types.isModuleNamespaceObject(exported) || (exported as Values)?.__esModule;
  if (!isModule) return exported;
  if ("default" in (exported as Values)) return (exported as Values).default;
  throw new RunnerError("It has no default export. Write 'export default { … }'.");
}

/** The options in a config file. If it exports a function, that is called with `runner` as `this`. */
export async function readConfigFile(
  file: string,
  loader: ModuleLoader,
  runner: object,
): Promise<Values> {
  try {
    const main = /\.json$/i.test(file)
      ? readJson(file)
      : mainExport(await loader.load(realpathSync(file)));
    const config: unknown = await (typeof main === "function" ? main.call(runner) : main);
    if (typeof config === "object" && config !== null && !Array.isArray(config))
      return config as Values;
    const kind = Array.isArray(config) ? "a list" : config === null ? "null" : typeof config;
    throw new RunnerError(`It must give an object of broker options, but gives ${kind}.`);
  } catch (error) {
    throw loadFailure(file, error);
  }
}
