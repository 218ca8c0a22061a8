import { plainToInstance } from "class-transformer";
import { getMetadataStorage, validate, type ValidationError } from "class-validator";
import type { ValidationIssue } from "../core/errors";
import { type Class, isRecord } from "../core/records";
import { invalid, notAnObject, pathOf } from "./issues";

function issuesOf(errors: ValidationError[], parent: string): ValidationIssue[] {
  return errors.flatMap(({ property, constraints = {}, children = [] }) => {
    const field = pathOf(parent, property ?? "");
    const own = Object.entries(constraints).map(([type, message]) => ({ field, type, message }));
    return [...own, ...issuesOf(children, field)];
  });
}

/** Whether a class has class-validator rules. */
export function hasRules(type: Class): boolean {
  return getMetadataStorage().getTargetValidationMetadatas(type, "", false, false).length > 0;
}

/** Compiles a check that gives a checked instance. `field` prefixes the paths of its issues. */
export function compileDto(type: Class, field: string): (value: unknown) => unknown {
  return async (value) => {
    value ??= {};
    if (!isRecord(value)) throw notAnObject(field);
    const instance = plainToInstance(type, value, { exposeDefaultValues: true }) as object;
    const errors = await validate(instance, { whitelist: true });
    if (errors.length > 0) throw invalid(issuesOf(errors, field));
    return instance;
  };
}
