import { BrokerOptionsError } from "../../core/errors";

/**
 * Loads a client library that users install themselves. `load` must hold a literal `require`, so
 * that a bundler sees it. `install` is the argument of `npm install`.
 */
export function loadClient<T>(
  product: string,
  install: string,
  load: () => T,
  part = "transporter",
): T {
  try {
    return load();
  } catch (error) {
    if ((error as { code?: unknown }).code !== "MODULE_NOT_FOUND") throw error;
    throw new BrokerOptionsError(
      `The ${product} ${part} needs a client library. Install it with "npm install ${install}".`,
    );
  }
}
