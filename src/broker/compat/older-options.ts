import { isRecord, type Values } from "../../core/records";
import {
  BOOLEAN,
  integerRule,
  layered,
  LIST,
  MILLISECONDS,
  objectRule,
  type Rule,
} from "../../core/settings";

/** Older spellings of the broker's options. Where both are given, the current one wins. */
export interface OlderOptions {
  /** Older spelling of `retryPolicy.retries`; above 0 it also enables the policy. */
  requestRetry?: number;
  /** Older spelling of `internalServices`. */
  internalActions?: boolean;
  /** Accepted; running work is always tracked. */
  trackContext?: boolean;
  /** `shutdownTimeout` is an older spelling of `gracefulStopTimeout`. */
  tracking?: { enabled?: boolean; shutdownTimeout?: number };
  /** Older spelling of `replCommands`. */
  replCommand?: readonly object[] | null;
}

/** Those too that a JavaScript config may have, though the type does not offer them. */
interface AllOlderOptions extends OlderOptions {
  transit?: { maxQueueSize?: number };
  replOptions?: { customCommands?: readonly object[] };
}

/** The allowed values of each older spelling. */
export const OLDER_OPTION_RULES = {
  requestRetry: integerRule(0),
  internalActions: BOOLEAN,
  trackContext: BOOLEAN,
  tracking: objectRule({ enabled: BOOLEAN, shutdownTimeout: MILLISECONDS }),
  replCommand: LIST,
  transit: objectRule({ maxQueueSize: integerRule(0) }),
  replOptions: objectRule({ customCommands: LIST }),
} satisfies Record<keyof AllOlderOptions, Rule>;

/** Translates the values that Moleculer reads differently. It comes before the options are checked. */
export function translateValues(input: Values, warnings: string[]): Values {
  const result = { ...input };
  // Moleculer also takes an object for these switches, which then means "on".
  for (const key of ["internalServices", "hotReload"]) {
    if (!isRecord(input[key])) continue;
    warnings.push(`The option '${key}' takes no settings; it is read as true.`);
    result[key] = true;
  }
  // The one null that is not the default: Moleculer reads it as "no logger".
  if (input.logger === null) result.logger = false;
  return result;
}

/** Translates the older names among options that have been checked. */
export function translateNames(given: Values & AllOlderOptions): Values {
  const { requestRetry, internalActions, tracking, replCommand, transit, replOptions, ...rest } =
    given;
  delete rest.trackContext;
  const older: Values = {
    internalServices: internalActions,
    gracefulStopTimeout: tracking?.shutdownTimeout,
    maxPendingCalls: transit?.maxQueueSize || undefined,
    replCommands: replOptions?.customCommands ?? replCommand,
  };
  const options = layered(older, rest);
  if (requestRetry) {
    options.retryPolicy = { enabled: true, retries: requestRetry, ...(rest.retryPolicy as Values) };
  }
  if (rest.validator === false) options.validation = false;
  return options;
}
