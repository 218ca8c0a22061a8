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

/** Adds the services among a module's exports: the default one, and any decorated classes. */
export function addExported(broker: Broker, exported: Loose): AnyService[] {
  const main = broker.normalizeSchemaConstructor(exported?.default ?? exported);
  const named = isObject(exported) ? Object.values(exported).filter(isServiceClass) : [];
  const others = named.filter((each) => each !== main);
  if (main === exported && others.length > 0)
    return others.map((each) => broker.createService(each));
  const isFactory = isFunction(main) && !isServiceSubclass(main) && !isServiceClass(main);
  const source: unknown = isFactory ? main(broker) : main;
  if (!source) throw new ServiceSchemaError("The file exports no service.");
  if (!(source instanceof Service))
    return [source, ...others].map((each) => broker.createService(each as Loose));
  if (!broker.services.includes(source)) throw new ServiceSchemaError("The service has no schema.");
  // The file's function has built it, perhaps with `createService`.
  if (broker.started || broker.servicesStarting) void broker._restartService(source);
  return [source, ...others.map((each) => broker.createService(each))];
}

/** The files in `folder` that match, sorted. */
export function listFiles(folder: string, mask: string | string[]): string[] {
  if (Array.isArray(mask)) return mask.map((name) => resolve(folder, name));
  if (!existsSync(folder)) return [];
  // Loaded on first use.
  const { globSync } = require("tinyglobby") as typeof tinyglobby;
  return globSync(mask, { cwd: resolve(folder), absolute: true }).sort();
}
