import type { Class } from "../core/records";
import type * as Dto from "./dto/compile-dto";

const BUILT_IN_TYPES = new Set<unknown>([Object, Array, String, Number, Boolean, Date, Function]);

/** Loaded on first use: class-validator takes a noticeable part of a second. */
export function dto(): typeof Dto {
  return require("./dto/compile-dto") as typeof Dto;
}

/** Whether `type` is a class with class-validator rules. */
export function isDto(type: unknown): type is Class {
  return typeof type === "function" && !BUILT_IN_TYPES.has(type) && dto().hasRules(type);
}

/** The class of rules that are written `[Class]`. */
export function listedClassOf(rules: unknown): unknown {
  const isList = Array.isArray(rules) && rules.length === 1 && typeof rules[0] === "function";
  return isList ? rules[0] : undefined;
}

/** Whether any class in this process has class-validator rules. It does not load that library. */
export function usesDtos(): boolean {
  const storage = Reflect.get(globalThis, "classValidatorMetadataStorage") as
    { hasValidationMetaData?: boolean } | undefined;
  return storage?.hasValidationMetaData === true;
}
