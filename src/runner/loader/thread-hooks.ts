import Module from "node:module";

type RegisterHooks = (hooks: object) => void;

/**
 * Node's way to run import hooks in the calling thread. It is used from Node 26 on, which warns of
 * `register` and its loader thread; before that this is undefined.
 */
export const registerHooks: RegisterHooks | undefined =
  parseInt(process.versions.node) >= 26
    ? (Module as { registerHooks?: RegisterHooks }).registerHooks
    : undefined;

/** Such hooks hear `require` too, which has hooks of its own. */
export function isImport({ conditions }: { conditions?: Iterable<string> }): boolean {
  return [...(conditions ?? [])].includes("import");
}
