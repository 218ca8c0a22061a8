import { createRequire } from "node:module";

/** Loads the user's files. */
export class ModuleLoader {
  /** The exports of a file. */
  async load(file: string): Promise<unknown> {
    return createRequire(file)(file) as unknown;
  }
}
