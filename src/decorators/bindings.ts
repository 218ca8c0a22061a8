import { Context } from "../core/context";
import { type Class, isRecord } from "../core/records";
import type { ParameterBinding } from "../core/schema";
import type { InheritedMethod } from "./inheritance";

function isContext(type: unknown): boolean {
  return type === Context || (typeof type === "function" && type.prototype instanceof Context);
}

function isStandard(type: unknown): boolean {
  return isRecord(type) && "~standard" in type;
}

/**
 * Says where each parameter of a method gets its value.
 * Calls `refuse` where a value, or its validation, would otherwise be missing in silence.
 */
export function bindingsOf(
  { types, parameters, mentions, unchecked }: InheritedMethod,
  refuse: (problem: string) => never,
): ParameterBinding[] {
  if (types === undefined) {
    refuse(
      `it was compiled without decorator metadata, so its params cannot be validated. Set "emitDecoratorMetadata" to true in tsconfig.json and compile with tsc, ts-node or swc; tsx and esbuild do not emit it.`,
    );
  }
  return types.map((type, index) => {
    const parameter = `parameter ${index + 1}`;
    let binding = parameters.get(index);
    if (binding === undefined && isContext(type)) binding = { source: "context" };
    if (binding === undefined && index === 0) binding = { source: "params" };
    if (binding === undefined) {
      refuse(
        `nothing gives ${parameter} a value. Add @Params("key"), @Header("key"), @Meta("key") or @Ctx(); a Context that came through 'import type' needs @Ctx() too.`,
      );
    }
    const needsType = binding.source === "params" && binding.rules === undefined;
    if (needsType && type === undefined) {
      refuse(
        `the type of ${parameter} is undefined at run time, so it cannot be validated. If two files import each other, move the class to a file of its own; if there are no params, use the type 'unknown'.`,
      );
    }
    // tsc records a class that came through `import type` as Function.
    if (needsType && type === Function) {
      refuse(
        `the class of ${parameter} came through 'import type', so it is unknown at run time. Import it without 'type'.`,
      );
    }
    // swc records a constant that shares its name with a type, as a Zod schema often does.
    const schema = isStandard(type) ? "a schema" : undefined;
    const mentioned = mentions[index] ?? schema;
    return {
      ...binding,
      ...(typeof type === "function" && { type: type as Class }),
      ...(mentioned && { mentions: mentioned }),
      ...(unchecked && { unchecked }),
    };
  });
}
