import { createRequire } from "node:module";
import { resolve } from "node:path";
import { BrokerOptionsError } from "../common/errors";

/** Loads a package that only some users need, or a `path` within it, or says how to install it. */
export function loadPeer<T>(name: string, user: string, path = name): T {
  // A copy of Isomer that is linked in does not see the application's packages by itself.
  for (const load of [require, createRequire(resolve("package.json"))]) {
    try {
      return load(path) as T;
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code !== "MODULE_NOT_FOUND" || !message.includes(`'${path}'`)) throw error;
    }
  }
  throw new BrokerOptionsError(`${user} needs the package '${name}'. Run: npm install ${name}`);
}
