/** A method that gives a promise, bound to its object. */
export type AsyncMethod = (...args: unknown[]) => Promise<unknown>;

/** Puts `wrap`'s functions in place of some methods of one object. Returns the undoing. */
export function wrapMethods<Name extends string>(
  owner: object,
  names: readonly Name[],
  wrap: (method: AsyncMethod, name: Name) => AsyncMethod,
): () => void {
  const undoings = names.map((name) => {
    // Middlewares and spies put their wrappers on the instance.
    const own = Object.getOwnPropertyDescriptor(owner, name);
    const value = wrap((Reflect.get(owner, name) as AsyncMethod).bind(owner), name);
    Reflect.defineProperty(owner, name, { value, writable: true, configurable: true });
    return (): void => {
      // A spy that came later stays.
      if (Reflect.get(owner, name) !== value) return;
      if (own === undefined) Reflect.deleteProperty(owner, name);
      else Reflect.defineProperty(owner, name, own);
    };
  });
  return () => undoings.forEach((undo) => undo());
}
