import { BrokerOptionsError } from "../common/errors";

/** Loads a package that only some users need, or says how to install it. */
export function loadPeer<T>(name: string, user: string, path = name): T {
  try {
    return require(path) as T;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== "MODULE_NOT_FOUND" || !message.includes(`'${path}'`)) throw error;
    throw new BrokerOptionsError(`${user} needs the package '${name}'. Run: npm install ${name}`);
  }
}
