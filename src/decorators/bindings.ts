import { Context } from "../core/context";
import type { Class } from "../core/records";
import type { ParameterBinding } from "../core/schema";

function isContext(type: unknown): boolean {
  return type === Context || (typeof type === "function" && type.prototype instanceof Context);
}

/**
 * Says where each parameter of a method gets its value. `types` is what the compiler recorded.
 * Calls `refuse` where a value, or its validation, would otherwise be missing in silence.
 */
export function bindingsOf(
  types: readonly unknown[] | undefined,
  decorated: ReadonlyMap<number, ParameterBinding>,
  refuse: (problem: string) => never,
): ParameterBinding[] {
  if (types === undefined) {
    refuse(
      `it was compiled without decorator metadata, so its params cannot be validated. Set "emitDecoratorMetadata" to true in tsconfig.json and compile with tsc, ts-node or swc; tsx and esbuild do not emit it.`,
    );
  }
  return types.map((type, index) => {
    const parameter = `parameter ${index + 1}`;
    let binding = decorated.get(index);
    if (binding === undefined && isContext(type)) binding = { source: "context" };
    if (binding === undefined && index === 0) binding = { source: "params" };
    if (binding === undefined) {
      refuse(
        `nothing gives ${parameter} a value. Add @Params("key"), @Header("key"), @Meta("key") or @Ctx(); a Context that came through 'import type' needs @Ctx() too.`,
      );
    }
    if (binding.source === "params" && type === undefined) {
      refuse(
        `the type of ${parameter} is undefined at run time, so it cannot be validated. If two files import each other, move the class to a file of its own; if there are no params, use the type 'unknown'.`,
      );
    }
    // tsc records a class that came through `import type` as Function.
    if (binding.source === "params" && type === Function) {
      refuse(
        `the class of ${parameter} came through 'import type', so it is unknown at run time. Import it without 'type'.`,
      );
    }
    return typeof type === "function" ? { ...binding, type: type as Class } : { ...binding };
  });
}
