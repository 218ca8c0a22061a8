import { BrokerOptionsError } from "../../core/errors";
import { nearestName, show } from "../../core/names";
import { isRecord, type Values } from "../../core/records";
import { findProblem, layered, type Rules } from "../../core/settings";
import { resolveTargets } from "../../logging/targets";
import { translateNames, translateValues } from "../compat/older-options";
import { defaultOptions } from "./default-options";
import { OPTION_RULES } from "./option-rules";
import type { BrokerOptions, ResolvedOptions } from "./options";
import { UNSUPPORTED_OPTIONS } from "../compat/unsupported-options";

/** The options once checked: nothing in them is null or unknown. */
type Given = { [K in keyof BrokerOptions]?: NonNullable<BrokerOptions[K]> };

function warningFor(prefix: string, key: string, value: unknown, rules: Rules): string[] {
  const path = prefix + key;
  const known = UNSUPPORTED_OPTIONS.get(path);
  if (known === undefined) {
    const nearest = prefix + nearestName(key, Object.keys(rules));
    return [`The option ${show(path)} is unknown and is ignored. Did you mean '${nearest}'?`];
  }
  if (known.harmless === "all" || known.harmless.includes(value)) return [];
  return [`The option '${path}' is not supported and is ignored. ${known.advice}`];
}

/** The known, set fields of `input`. Warns of the unknown ones, and throws for a wrong value. */
function check(input: Values, rules: Rules, prefix: string, warnings: string[]): Values {
  const result: Values = {};
  for (const [key, value] of Object.entries(input)) {
    if (value === undefined || value === null) continue;
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (rule === undefined) {
      // The reporter of metrics that are off, for instance, is missed by nobody.
      const isDormant = input.enabled === false && UNSUPPORTED_OPTIONS.has(prefix + key);
      if (!isDormant) warnings.push(...warningFor(prefix, key, value, rules));
    } else if (rule.fields !== undefined && isRecord(value)) {
      result[key] = check(value, rule.fields, `${prefix}${key}.`, warnings);
    } else {
      const problem = findProblem(prefix + key, value, rule);
      if (problem !== undefined) throw new BrokerOptionsError(problem, { option: prefix + key });
      result[key] = value;
    }
  }
  return result;
}

function withDefaults(given: Given): ResolvedOptions {
  const defaults = defaultOptions();
  const tracing = typeof given.tracing === "object" ? given.tracing : { enabled: given.tracing };
  const metrics = typeof given.metrics === "object" ? given.metrics : { enabled: given.metrics };
  return {
    ...layered(defaults, given as Partial<ResolvedOptions>),
    nodeID: given.nodeID || defaults.nodeID,
    // An unset environment variable often arrives as an empty string.
    transporter: given.transporter || null,
    cacher: given.cacher || null,
    protocol: `${given.protocol ?? defaults.protocol}`,
    retryPolicy: layered(defaults.retryPolicy, given.retryPolicy),
    circuitBreaker: layered(defaults.circuitBreaker, given.circuitBreaker),
    bulkhead: layered(defaults.bulkhead, given.bulkhead),
    registry: layered(defaults.registry, given.registry),
    tracing: {
      enabled: tracing.enabled ?? defaults.tracing.enabled,
      sampling: layered(defaults.tracing.sampling, tracing.sampling),
    },
    metrics: layered(defaults.metrics, metrics),
  };
}

/**
 * Checks the broker's options, translates older spellings and fills in defaults. A wrong value is a
 * `BrokerOptionsError`; an option that is unknown or not supported is dropped with a warning.
 */
export function resolveOptions(input: BrokerOptions | undefined): {
  options: ResolvedOptions;
  warnings: string[];
} {
  const raw: unknown = input ?? {};
  if (!isRecord(raw)) {
    throw new BrokerOptionsError(
      `The broker's options must be an object, such as { transporter }.`,
    );
  }
  const { warnings } = resolveTargets(raw.logger);
  const given = check(translateValues(raw, warnings), OPTION_RULES, "", warnings);
  const options = withDefaults(translateNames(given));
  if (options.heartbeatInterval > 0 && options.heartbeatTimeout <= options.heartbeatInterval) {
    warnings.push(
      `'heartbeatTimeout' (${options.heartbeatTimeout} s) is not above 'heartbeatInterval' (${options.heartbeatInterval} s), so healthy nodes will count as gone. Make it about three times as long.`,
    );
  }
  return { options, warnings };
}
