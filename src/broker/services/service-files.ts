import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type * as tinyglobby from "tinyglobby";
import type { Broker } from "../../core/broker";
import { messageOf, ServiceSchemaError } from "../../core/errors";
import { isPlainObject, isRecord } from "../../core/records";
import { isServiceClass } from "../../decorators";
import { notesOf } from "../../decorators/annotations";
import { LocalService } from "../local-service";
import { extendsLocalService, type ServiceSource } from "./service-factory";

const SCHEMA_FIELDS = ["actions", "events", "mixins", "methods", "started"];

const isClass = (value: unknown): boolean => isServiceClass(value) || extendsLocalService(value);

/** A main export needs only a name; a named one must also do something, or a constant would pass. */
function isSchema(value: unknown, isMain: boolean): boolean {
  if (!isPlainObject(value)) return false;
  if (isMain) return typeof value.name === "string" || value.mixins !== undefined;
  return typeof value.name === "string" && SCHEMA_FIELDS.some((field) => field in value);
}

/** Warns of an exported class that has handlers, no `@Service`, and no subclass among `found`. */
function warnOfUnmarked(exported: unknown[], found: unknown[], { mistakes }: Broker): void {
  for (const type of exported) {
    if (typeof type !== "function" || isServiceClass(type) || !notesOf(type)?.methods.size)
      continue;
    if (found.some((each) => Object.prototype.isPrototypeOf.call(type, each as object))) continue;
    mistakes.warnOnce(
      `${type.name} has handlers but no @Service, so it is not loaded. Add @Service("name") to it, or move a base class to a file that is no service file.`,
    );
  }
}

/**
 * The services among a module's exports, default or named: decorated classes and schemas. A main
 * export that is a plain function is called with the broker, and may return either.
 */
export function findServices(exported: unknown, broker: Broker): ServiceSource[] {
  const isModule =
    isRecord(exported) && (exported.__esModule === true || Symbol.toStringTag in exported);
  const main = isModule ? exported.default : exported;
  const isFactory = typeof main === "function" && !isClass(main) && !/^class\b/.test(String(main));
  const first: unknown = isFactory ? (main as (broker: Broker) => unknown)(broker) : main;
  const isService = isClass(first) || isSchema(first, true) || first instanceof LocalService;
  const others = [isModule ? exported : undefined, isService ? undefined : first]
    .flatMap((holder) => (isRecord(holder) ? Object.values(holder) : []))
    .filter((value) => isClass(value) || isSchema(value, false));
  const found = [...new Set(isService ? [first, ...others] : others)];
  warnOfUnmarked([first, ...(isRecord(exported) ? Object.values(exported) : [])], found, broker);
  // A mixin that is exported beside the service that uses it is no service of its own.
  const mixins = found.flatMap((each) => (isPlainObject(each) ? [each.mixins].flat() : []));
  return found.filter((each) => !mixins.includes(each)) as ServiceSource[];
}

/** Loads a file with `require`. Throws, naming the file, if that fails or it exports no service. */
export function readServiceFile(file: string, broker: Broker): ServiceSource[] {
  const path = resolve(file);
  let services: ServiceSource[];
  try {
    // Loading is synchronous.
    services = findServices(require(path), broker);
  } catch (cause) {
    const error = new ServiceSchemaError(`Could not load '${path}': ${messageOf(cause)}`);
    throw Object.assign(error, { cause });
  }
  if (services.length > 0) return services;
  throw new ServiceSchemaError(
    `'${path}' exports no service. Export a @Service class or a schema.`,
  );
}

/** The files in `folder` that match, sorted. A TypeScript file gives way to its compiled twin. */
export function listServiceFiles(folder: string, mask: string | readonly string[]): string[] {
  const cwd = resolve(folder);
  if (!existsSync(cwd)) throw new ServiceSchemaError(`The folder '${cwd}' does not exist.`);
  // Loaded on first use.
  const { globSync } = require("tinyglobby") as typeof tinyglobby;
  const files = new Set(globSync(mask, { cwd, absolute: true, ignore: ["**/node_modules/**"] }));
  return [...files]
    .filter((file) => !file.endsWith(".ts") || !files.has(`${file.slice(0, -2)}js`))
    .sort();
}
