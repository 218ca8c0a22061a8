import "reflect-metadata";
import { TransformationType, Type } from "class-transformer";
import type { MetadataStorage as TransformerStorage } from "class-transformer/types/MetadataStorage";
import { getMetadataStorage, type MetadataStorage } from "class-validator";
import type { Class } from "../../core/records";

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

/** class-transformer does not export its storage, and a bundler may give us another copy. */
function findTransformerStorage(): TransformerStorage | undefined {
  class Probe {}
  Type(() => Probe)(Probe.prototype, "probe");
  try {
    const { defaultMetadataStorage: storage } = require("class-transformer/cjs/storage") as {
      defaultMetadataStorage: TransformerStorage;
    };
    return storage.findTypeMetadata(Probe, "probe") ? storage : undefined;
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
