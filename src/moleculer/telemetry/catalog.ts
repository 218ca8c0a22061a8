import { isRecord } from "../../core/records";
import { classNamed, type PartTable, partTable } from "../common/part-table";

/** A plug-in by name, by name with options, or ready made. */
export type Choice<T> = string | { type: string; options?: object } | T;

/**
 * A table whose classes are each loaded when first read. `resolve` is given a function that finds a
 * class by name, or throws.
 */
export function createCatalog<Classes extends object, Resolved>(
  noun: string,
  loaders: { [Name in keyof Classes]: () => Classes[Name] },
  resolve: (choice: unknown, find: (name: unknown) => unknown) => Resolved,
): Classes & PartTable<Resolved> {
  const classes = {} as Classes;
  for (const [name, load] of Object.entries<() => unknown>(loaders)) {
    let known: unknown;
    Object.defineProperty(classes, name, {
      configurable: true,
      enumerable: true,
      get: () => (known ??= load()),
      set: (value) => void (known = value),
    });
  }
  return partTable(classes, (choice) => resolve(choice, (name) => classNamed(classes, noun, name)));
}

/**
 * The plug-in that `choice` stands for. An instance is known by its `init` method, so that one
 * built on another copy of the base class is accepted too.
 */
export function instantiate<T>(choice: unknown, find: (name: unknown) => unknown): T {
  if (isRecord(choice) && typeof choice.init === "function") return choice as T;
  const { type, options } = isRecord(choice) ? choice : { type: choice, options: undefined };
  return new (find(type) as new (options: unknown) => T)(options);
}
