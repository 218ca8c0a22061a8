import { Context } from "../../core/context";
import { isName, NAME_RULE } from "../../core/names";
import { POLICY_RULES } from "../../core/policy-rules";
import { type Class, isRecord } from "../../core/records";
import {
  BOOLEAN,
  FUNCTION,
  integerRule,
  LIST,
  MAX_DELAY,
  MILLISECONDS,
  numberRule,
  objectRule,
  type Rule,
} from "../../core/settings";
import { FORMATTER_RULE } from "../../logging/formats";
import { LEVELS_RULE } from "../../logging/levels";
import { OLDER_OPTION_RULES } from "../compat/older-options";
import type { BrokerOptions } from "./options";
import { LocalService } from "../local-service";

const OBJECT: Rule = { accepts: isRecord, expected: "an object" };
const SECONDS = numberRule(0, Math.floor(MAX_DELAY / 1000), "seconds");
const SHARE = numberRule(0, 1);

const NAME: Rule = {
  accepts: (value) => value === "" || isName(value),
  expected: `a name (${NAME_RULE})`,
};

// The part's own factory checks the value, since only it can list the choices.
const PART: Rule = { accepts: () => true, expected: "anything" };

function subclassOf(Base: Class): Rule {
  return {
    accepts: (value) =>
      value === Base || (typeof value === "function" && value.prototype instanceof Base),
    expected: `a class that extends Isomer's ${Base.name}`,
  };
}

function switchOr(rule: Rule): Rule {
  return {
    ...rule,
    accepts: (value) => typeof value === "boolean" || rule.accepts(value),
    expected: `a boolean or ${rule.expected}`,
  };
}

/** The allowed values of every broker option, under each of its spellings. */
export const OPTION_RULES = {
  namespace: NAME,
  nodeID: NAME,
  metadata: OBJECT,
  logger: PART,
  logLevel: LEVELS_RULE,
  logFormatter: FORMATTER_RULE,
  transporter: PART,
  serializer: PART,
  protocol: {
    accepts: (value) => ["4", "5", 4, 5].includes(value as string),
    expected: '"5" (Moleculer 0.15) or "4" (Moleculer 0.14)',
  },
  cacher: PART,
  eventStore: PART,
  strict: BOOLEAN,
  requestTimeout: MILLISECONDS,
  retryPolicy: POLICY_RULES.retryPolicy,
  circuitBreaker: POLICY_RULES.circuitBreaker,
  bulkhead: POLICY_RULES.bulkhead,
  maxCallLevel: integerRule(0),
  maxPendingCalls: integerRule(1),
  heartbeatInterval: SECONDS,
  heartbeatTimeout: SECONDS,
  reconnectGrace: MILLISECONDS,
  gracefulStopTimeout: MILLISECONDS,
  dependencyTimeout: MILLISECONDS,
  disableBalancer: BOOLEAN,
  registry: objectRule({
    strategy: PART,
    strategyOptions: OBJECT,
    preferLocal: BOOLEAN,
    discoverer: PART,
  }),
  interceptors: LIST,
  callInterceptors: LIST,
  middlewares: LIST,
  providers: LIST,
  container: {
    accepts: (value) => isRecord(value) && typeof value.createChildContainer === "function",
    expected: "a tsyringe container",
  },
  validation: BOOLEAN,
  validator: PART,
  legacyEventHandlers: BOOLEAN,
  internalServices: BOOLEAN,
  tracing: switchOr(objectRule({ enabled: BOOLEAN, sampling: objectRule({ rate: SHARE }) })),
  metrics: switchOr(objectRule({ enabled: BOOLEAN })),
  metricsRate: SHARE,
  statistics: BOOLEAN,
  ServiceFactory: subclassOf(LocalService),
  ContextFactory: subclassOf(Context),
  created: FUNCTION,
  started: FUNCTION,
  stopped: FUNCTION,
  hotReload: BOOLEAN,
  replCommands: LIST,
  ...OLDER_OPTION_RULES,
} satisfies Record<keyof BrokerOptions | keyof typeof OLDER_OPTION_RULES, Rule>;
