import "reflect-metadata";
import { TransformationType, Type } from "class-transformer";
import type { MetadataStorage as TransformerStorage } from "class-transformer/types/MetadataStorage";
import * as classValidator from "class-validator";
import type { MetadataStorage } from "class-validator";
import type { Class } from "../../core/records";

const { getMetadataStorage, ValidationTypes } = classValidator;

/** The names of class-validator's own rules, which it exports as constants. */
const BUILT_IN = new Set<unknown>(Object.values(classValidator));

/** One class-validator decorator on one property. */
export type RuleMetadata = ReturnType<MetadataStorage["getTargetValidationMetadatas"]>[number];

/** The class-validator rules of a class, inherited ones too, by property. */
export function rulesOf(type: Class): Map<string, RuleMetadata[]> {
  const rules = new Map<string, RuleMetadata[]>();
  for (const rule of getMetadataStorage().getTargetValidationMetadatas(type, "", false, false)) {
    rules.set(rule.propertyName, [...(rules.get(rule.propertyName) ?? []), rule]);
  }
  return rules;
}

/** The code behind a rule. */
export type Constraint = ReturnType<MetadataStorage["getTargetValidatorConstraints"]>[number];

/** The code behind a rule; there is none for `@IsOptional`, `@ValidateNested` and their like. */
export function constraintsOf(rule: RuleMetadata): Constraint[] {
  return getMetadataStorage().getTargetValidatorConstraints(rule.constraintCls);
}

/** Whether a rule is class-validator's own, and so is synchronous and has no effects. */
export function isBuiltIn(rule: RuleMetadata): boolean {
  return constraintsOf(rule).every(({ async, name }) => !async && BUILT_IN.has(name));
}

/**
 * Whether a rule of the class can see into its nested objects. class-validator runs such a rule
 * before it removes their unknown properties, so those must not be removed early.
 */
export function looksInside(type: Class): boolean {
  return [...rulesOf(type).values()].flat().some((rule) => {
    if (rule.validateIf !== undefined || typeof rule.message === "function") return true;
    if (rule.type === ValidationTypes.CONDITIONAL_VALIDATION) return rule.name !== "isOptional";
    return rule.name === "isNotEmptyObject" || rule.name === "arrayUnique" || !isBuiltIn(rule);
  });
}

/** The type of a property, as the compiler recorded it. */
export function declaredTypeOf(type: Class, property: string): unknown {
  return Reflect.getMetadata("design:type", type.prototype as object, property);
}

/** class-transformer does not export its storage, and a bundler may have picked either build. */
function findTransformerStorage(): TransformerStorage | undefined {
  class Probe {}
  Type(() => Probe)(Probe.prototype, "probe");
  const ifInUse = (build: unknown): TransformerStorage | undefined => {
    const storage = (build as Record<string, TransformerStorage>).defaultMetadataStorage;
    return storage?.findTypeMetadata(Probe, "probe") ? storage : undefined;
  };
  try {
    return (
      ifInUse(require("class-transformer/cjs/storage")) ??
      ifInUse(require("class-transformer/esm5/storage"))
    );
  } catch {
    return undefined;
  }
}

/** What class-transformer's decorators noted; undefined if that cannot be read. */
export const transformerStorage: TransformerStorage | undefined = findTransformerStorage();

/** The `@Transform` functions that `plainToInstance` applies to a property, in its order. */
export function transformsOf(
  type: Class,
  property: string,
): ReturnType<TransformerStorage["findTransformMetadatas"]> {
  const all = transformerStorage?.findTransformMetadatas(
    type,
    property,
    TransformationType.PLAIN_TO_CLASS,
  );
  return all?.filter(({ options }) => !options?.groups?.length) ?? [];
}
