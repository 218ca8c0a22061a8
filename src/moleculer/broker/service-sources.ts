import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type * as tinyglobby from "tinyglobby";
import { isServiceClass } from "../../decorators";
import { ServiceSchemaError } from "../common/errors";
import type { AnyService, Broker } from "../common/forward";
import { isFunction, isObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import { Service } from "../services/service";

/** Whether `value` is a class that extends `Service`. */
export function isServiceSubclass(value: Loose): boolean {
  return isFunction(value) && value.prototype instanceof Service;
}

/** Puts a class that extends the `Service` of another copy of Moleculer on the broker's instead. */
export function rebase(source: Loose, Base: typeof Service): void {
  if (!isFunction(source) || isServiceSubclass(source)) return;
  for (let heir: Loose = source; isFunction(heir); heir = Object.getPrototypeOf(heir)) {
    const parent: Fields = Object.getPrototypeOf(heir);
    if (parent.name !== "Service" || !isFunction(parent.prototype?.parseServiceSchema)) continue;
    Object.setPrototypeOf(heir, Base);
    Object.setPrototypeOf(heir.prototype, Base.prototype);
    return;
  }
}

/** Adds what a file exports by default: a schema, a class, or a function of the broker. */
function addMain(broker: Broker, main: Loose): AnyService {
  const isFactory = isFunction(main) && !isServiceSubclass(main) && !isServiceClass(main);
  const source = isFactory ? main(broker) : main;
  if (!source) throw new ServiceSchemaError("The file exports no service.");
  if (!(source instanceof Service)) return broker.createService(source);
  // The function has built it already.
  if (broker.started || broker.servicesStarting) void broker._restartService(source);
  return source;
}

/** Adds the services of a file: its default export, and any decorated classes among the others. */
export function addExported(broker: Broker, exported: Loose, file: string): AnyService[] {
  const main = broker.normalizeSchemaConstructor(exported?.default ?? exported);
  const classes = new Set(
    [main, ...Object.values(isObject(exported) ? exported : {})].filter(isServiceClass),
  );
  const hasMain = !classes.has(main) && (main !== exported || classes.size === 0);
  const known = broker.services.length;
  broker.register(...classes);
  const services = [...broker.services.slice(known)];
  if (hasMain) services.unshift(addMain(broker, main));
  for (const service of services) service.__filename = file;
  return services;
}

/** The files in `folder` that match, sorted. */
export function listFiles(folder: string, mask: string | string[]): string[] {
  if (Array.isArray(mask)) return mask.map((name) => resolve(folder, name));
  if (!existsSync(folder)) return [];
  // Loaded on first use.
  const { globSync } = require("tinyglobby") as typeof tinyglobby;
  return globSync(mask, { cwd: resolve(folder), absolute: true }).sort();
}
