import "reflect-metadata";
import { injectable } from "tsyringe";
import { ServiceSchemaError } from "../core/errors";
import { fullNameOf, isName, NAME_RULE, show } from "../core/names";
import { type Class, isRecord, toList, type Values } from "../core/records";
import type { ServiceReference } from "../core/schema";
import { findProblem, objectRule } from "../core/settings";
import {
  classOf,
  type Decorated,
  lineageOf,
  mistake,
  noteClass,
  notesOf,
  recordedTypes,
  requireParentheses,
} from "./annotations";

/** Options of `@Service`. A subclass adds to its base's dependencies, settings and metadata. */
export interface ServiceOptions {
  name: string;
  /** A number 2 gives the prefix `v2.`; a string is used as it is. */
  version?: string | number;
  /** Services that must be available before this one starts. */
  dependencies?: ServiceReference | readonly ServiceReference[];
  /** Advertised to other nodes, except for the paths listed in `$secureSettings`. */
  settings?: Values;
  /** Advertised to other nodes. */
  metadata?: Values;
}

const OBJECT = { accepts: isRecord, expected: "an object" };

const OPTIONS = objectRule({
  name: { accepts: isName, expected: `a name (${NAME_RULE})` },
  version: {
    accepts: (value) => typeof value === "string" || Number.isFinite(value),
    expected: "a number or a string",
  },
  dependencies: {
    accepts: (value) => [value].flat().every((item) => typeof item === "string" || isRecord(item)),
    expected: "a list of service names or of { name, version }",
  },
  settings: OBJECT,
  metadata: OBJECT,
});

const TSYRINGE_TOKENS = "injectionTokens";

function makeInjectable(target: Decorated): void {
  const owner = lineageOf(target).findLast((level) => recordedTypes(level) !== undefined);
  if (owner === undefined) return;
  const types = recordedTypes(owner)!;
  // tsyringe does not look for the tokens of an inherited constructor.
  const tokens: unknown = Reflect.getOwnMetadata(TSYRINGE_TOKENS, owner);
  Reflect.defineMetadata(TSYRINGE_TOKENS, tokens, target);
  // It also writes the tokens into the list of types, which a base class and Nest read too.
  Reflect.defineMetadata("design:paramtypes", [...types], target);
  injectable()(target as Class);
  Reflect.defineMetadata("design:paramtypes", [...types], target);
}

/**
 * Makes a class a service, and injectable. Its methods `created`, `started` and `stopped`, if it
 * has them, are its lifecycle hooks.
 */
export function Service(options: string | ServiceOptions): ClassDecorator {
  requireParentheses("Service", options);
  return (target: object, key?: unknown) => {
    const decorated = classOf("Service", target, key);
    const notes = noteClass(decorated);
    if (notes.service !== undefined) notes.mistakes.push({ problem: "keep only one @Service." });
    notes.service = { options: typeof options === "string" ? { name: options } : options };
    makeInjectable(decorated);
  };
}

/** Whether `value` is a class that has a `@Service` of its own. */
export function isServiceClass(value: unknown): value is Class<object> {
  return typeof value === "function" && notesOf(value)?.service !== undefined;
}

/** The checked options of a service class. Throws `ServiceSchemaError` for anything else. */
function serviceOptionsOf(target: unknown): ServiceOptions {
  if (typeof target !== "function") {
    throw new ServiceSchemaError(
      `Expected a class with @Service, but got ${show(target)}. Check the import, and whether two files import each other; a plain schema goes to createService.`,
    );
  }
  const service = notesOf(target)?.service;
  if (service === undefined) {
    throw mistake(target, undefined, `it has no @Service of its own. Add @Service("name") to it.`);
  }
  const options = service.options as Partial<ServiceOptions> | undefined;
  const problem =
    findProblem("@Service", options, OPTIONS) ??
    (options?.name ? undefined : `@Service needs a name, as in @Service("posts").`);
  if (problem !== undefined) throw mistake(target, undefined, problem);
  return options as ServiceOptions;
}

/** The options of a service class, with what it inherits. */
export function describeService(target: Class): ServiceOptions {
  const { name, version } = serviceOptionsOf(target);
  const result: ServiceOptions = version === undefined ? { name } : { name, version };
  for (const level of lineageOf(target).filter(isServiceClass)) {
    const { dependencies, settings, metadata } = serviceOptionsOf(level);
    if (dependencies) {
      result.dependencies = [...new Set([...toList(result.dependencies), ...toList(dependencies)])];
    }
    if (metadata) result.metadata = { ...result.metadata, ...metadata };
    if (settings) {
      // A subclass's list must not uncover the secrets of its base.
      const secrets = [result.settings, settings].flatMap((one) => toList(one?.$secureSettings));
      result.settings = { ...result.settings, ...settings };
      if (secrets.length > 0) result.settings.$secureSettings = secrets;
    }
  }
  return result;
}

/** The full name of a service class, such as `v2.posts`. */
export function serviceNameOf(target: Class): string {
  const { name, version, settings } = describeService(target);
  return fullNameOf(name, settings?.$noVersionPrefix === true ? undefined : version);
}
