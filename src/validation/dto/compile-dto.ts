import { ValidationTypes } from "class-validator";
import { messageOf, MoleculerError } from "../../core/errors";
import type { Class, Values } from "../../core/records";
import { invalid, notAnObject } from "../issues";
import { build, hasFields } from "./builder";
import { verifyWithLibrary } from "./libraries";
import { rulesOf, transformerStorage, transformsOf } from "./metadata";
import { isSurelyValid } from "./verifier";

/** Whether a class has class-validator rules. */
export function hasRules(type: Class): boolean {
  return rulesOf(type).size > 0;
}

/** Throws for a nested DTO without `@Type`, which would refuse every value. */
function checkNesting(type: Class, seen: Set<Class>): void {
  if (transformerStorage === undefined || seen.has(type)) return;
  seen.add(type);
  for (const [key, rules] of rulesOf(type)) {
    if (!rules.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION)) continue;
    const typed = transformerStorage.findTypeMetadata(type, key);
    if (typed === undefined && transformsOf(type, key).length === 0) {
      throw new Error(
        `${type.name}.${key} has @ValidateNested() but no class to check against. Add @Type(() => ItsClass) from class-transformer.`,
      );
    }
    // A function that takes an argument picks its class by the value.
    const nested: unknown = typed?.typeFunction?.length === 0 ? typed.typeFunction() : undefined;
    if (typeof nested === "function") checkNesting(nested as Class, seen);
  }
}

/**
 * Compiles a check that gives a checked instance: at once where the plans cover the class and the
 * value is valid, else through a promise. `field` prefixes the paths of its issues.
 */
export function compileDto(type: Class, field: string): (value: unknown) => unknown {
  checkNesting(type, new Set());
  return (value) => {
    const input = value ?? {};
    if (!hasFields(input)) throw notAnObject(field);
    let instance: Values;
    try {
      instance = build(type, input, true, 0) as Values;
    } catch (error) {
      // Conversions run before any rule, so it is the input that makes one throw.
      if (error instanceof MoleculerError) throw error;
      const message = `${field || "params"} cannot be converted: ${messageOf(error)}`;
      throw Object.assign(invalid([{ field, type: "transform", message }]), { cause: error });
    }
    return isSurelyValid(instance) ? instance : verifyWithLibrary(instance, field);
  };
}
