import { ValidationTypes } from "class-validator";
import { messageOf, MoleculerError } from "../../core/errors";
import type { Class, Values } from "../../core/records";
import { invalid, notAnObject, pathOf } from "../issues";
import { build, hasFields } from "./builder";
import { inspect } from "./inspection";
import { declaredTypeOf, isBuiltIn, rulesOf, transformerStorage, transformsOf } from "./metadata";
import { isSurelyValid } from "./verifier";

/** Whether `type` is a class with class-validator rules. */
export function hasRules(type: unknown): type is Class {
  return typeof type === "function" && rulesOf(type as Class).size > 0;
}

/** The classes that `@Type` gives a property, as far as they are known without a value. */
function classesAt(type: Class, key: string): unknown[] {
  const typed = transformerStorage?.findTypeMetadata(type, key);
  const subTypes = typed?.options?.discriminator?.subTypes.map(({ value }) => value) ?? [];
  // A function that takes an argument picks its class by the value.
  return typed?.typeFunction?.length === 0 ? [typed.typeFunction(), ...subTypes] : subTypes;
}

/**
 * Describes each property, at any depth, that holds a DTO whose rules never run. Throws for a
 * nested DTO without `@Type`, which would refuse every value.
 */
export function findUncheckedNesting(type: Class, seen = new Set<Class>()): string[] {
  if (transformerStorage === undefined || seen.has(type)) return [];
  seen.add(type);
  return [...rulesOf(type)].flatMap(([key, rules]) => {
    const has = (kind: string): boolean => rules.some((rule) => rule.type === kind);
    const isTransformed = transformsOf(type, key).length > 0;
    if (!has(ValidationTypes.NESTED_VALIDATION)) {
      // A rule of the user's own may well check it.
      if (has(ValidationTypes.WHITELIST) || !rules.every(isBuiltIn)) return [];
      const held = [...classesAt(type, key), declaredTypeOf(type, key)].find(hasRules);
      if (held === undefined) return [];
      return `the rules of ${held.name} do not run for ${type.name}.${key}. Add @ValidateNested() and @Type(() => ${held.name}) to it, or @Allow() if that is meant.`;
    }
    if (transformerStorage!.findTypeMetadata(type, key) === undefined && !isTransformed) {
      throw new Error(
        `${type.name}.${key} has @ValidateNested() but no class to check against. Add @Type(() => ItsClass) from class-transformer.`,
      );
    }
    return classesAt(type, key)
      .filter(hasRules)
      .flatMap((nested) => findUncheckedNesting(nested, seen));
  });
}

function instanceFrom(type: Class, input: unknown, field: string): Values {
  if (!hasFields(input)) throw notAnObject(field);
  try {
    return build(type, input);
  } catch (error) {
    // Conversions run before any rule, so it is the input that makes one throw.
    if (error instanceof MoleculerError) throw error;
    const message = `${field || "params"} cannot be converted: ${messageOf(error)}`;
    throw Object.assign(invalid([{ field, type: "transform", message }]), { cause: error });
  }
}

/**
 * Compiles a check that gives a checked instance, through a promise if a rule is asynchronous.
 * `field` prefixes the paths of its issues.
 */
export function compileDto(type: Class, field: string): (value: unknown) => unknown {
  findUncheckedNesting(type);
  return (value) => {
    const instance = instanceFrom(type, value ?? {}, field);
    return isSurelyValid(instance) ? instance : inspect(instance, field);
  };
}

/** The same as `compileDto`, for a list of instances. */
export function compileDtoList(type: Class, field: string): (value: unknown) => unknown {
  findUncheckedNesting(type);
  return (value) => {
    if (!Array.isArray(value)) {
      throw invalid([{ field, type: "isArray", message: `${field || "params"} must be an array` }]);
    }
    const list = Array.from(value, (item, i) => instanceFrom(type, item, pathOf(field, `${i}`)));
    return list.every((item) => isSurelyValid(item)) ? list : inspect(list, field);
  };
}
