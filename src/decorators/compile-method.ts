import { DURABLE_RULES, SCHEDULE_RULES } from "../core/durable-rules";
import { isName, isPattern, NAME_RULE, show } from "../core/names";
import { POLICY_RULES } from "../core/policy-rules";
import { isRecord, toList, type Values } from "../core/records";
import type { ActionSchema, CachePolicy, EventSchema, ParameterBinding } from "../core/schema";
import { findProblem, layered, objectRule, type Rule, typeRule } from "../core/settings";
import { mistake, POLICY_DECORATORS, type PolicyField, type SharedNotes } from "./annotations";
import { bindingsOf } from "./bindings";
import type { ActionOptions } from "./handlers";
import type { InheritedMethod } from "./inheritance";
import { handlerOf } from "./method-handler";

const NAME: Rule = { accepts: isName, expected: `a name (${NAME_RULE})` };
const OBJECT: Rule = { accepts: isRecord, expected: "an object" };
const VISIBILITIES: unknown[] = ["published", "public", "protected", "private"];

/** Options that only describe a handler, and so may stand in `extra` too. */
const DESCRIPTIVE = ["description", "result", "errors"];

const SHARED_OPTIONS = {
  params: {
    accepts: (value) => typeof value === "object" || typeof value === "function",
    expected: "a DTO class, a Standard Schema or a fastest-validator schema",
  },
  bulkhead: POLICY_RULES.bulkhead,
  interceptors: { accepts: Array.isArray, expected: "a list" },
  description: typeRule("string"),
  extra: OBJECT,
} satisfies Record<string, Rule>;

const EVENT_OPTIONS = objectRule({ ...SHARED_OPTIONS, ...DURABLE_RULES, group: NAME });

const CRON_OPTIONS = objectRule({
  ...SCHEDULE_RULES,
  name: NAME,
  interceptors: SHARED_OPTIONS.interceptors,
});

/** The policies that apply to an event handler or a schedule. */
function policiesOf({ options, isSchedule }: InheritedMethod["events"][0]): PolicyField[] {
  if (isSchedule) return ["timeout"];
  return isRecord(options) && options.durable
    ? ["bulkhead", "timeout", "retryPolicy"]
    : ["bulkhead"];
}

const ACTION_OPTIONS = objectRule({
  ...SHARED_OPTIONS,
  ...POLICY_RULES,
  name: NAME,
  visibility: {
    accepts: (value) => VISIBILITIES.includes(value),
    expected: `one of ${VISIBILITIES.join(", ")}`,
  },
  rest: {
    accepts: (value) => typeof value === "string" || typeof value === "object",
    expected: "a route or a list of routes",
  },
  result: SHARED_OPTIONS.params,
  errors: {
    accepts: (value) =>
      Array.isArray(value) && value.every((one) => isRecord(one) && Number.isInteger(one.code)),
    expected: "a list of { code, type?, description? }",
  },
  hooks: OBJECT,
  strategy: typeRule("string"),
  strategyOptions: OBJECT,
} satisfies Record<keyof ActionOptions, Rule>);

const ACTION_POLICIES = Object.keys(POLICY_DECORATORS) as PolicyField[];

/** Says what is wrong with the policies and interceptors of a class or a method, or nothing. */
export function findSharedProblem({ policies, interceptors }: SharedNotes): string | undefined {
  for (const [field, value] of policies) {
    const problem = findProblem(`@${POLICY_DECORATORS[field]}`, value, POLICY_RULES[field]);
    if (problem !== undefined) return problem;
  }
  const index = interceptors.findIndex((item) => typeof item !== "function" && !isRecord(item));
  if (index === -1) return undefined;
  return `@UseInterceptors got ${show(interceptors[index])}. Give it classes with an 'intercept' method, and check whether two files import each other.`;
}

/** Adds the method's header and meta parameters to a cache key that is made of all params. */
function varied(cache: unknown, bindings: readonly ParameterBinding[]): unknown {
  if (cache !== true && !isRecord(cache)) return cache;
  const policy: CachePolicy = cache === true ? { enabled: true } : cache;
  const shared = toList<unknown>(policy.shared);
  const taken = bindings
    .filter(({ source }) => source === "headers" || source === "meta")
    .map(({ source, key = "" }) => (source === "meta" ? "#" : "@") + key)
    .filter((name) => ![true, name, name[0]].some((each) => shared.includes(each)));
  if (policy.keys || taken.length === 0) return cache;
  return { ...policy, vary: [...new Set([...taken, ...toList(policy.vary)])] };
}

/** The actions and event handlers of one method. `defaults` are the policies of its class. */
export function compileMethod(
  method: string,
  notes: InheritedMethod,
  defaults: SharedNotes["policies"],
): { actions: ActionSchema[]; events: EventSchema[]; schedules: Values[] } {
  function refuse(problem: string): never {
    throw mistake(notes.owner, method, problem);
  }
  const check = (problem: string | undefined): void => {
    if (problem !== undefined) refuse(problem);
  };

  if (notes.actions.length + notes.events.length === 0) {
    refuse("its decorators have no effect, as it is no handler. Add @Action() or @Event(pattern).");
  }
  const used = notes.events.flatMap(policiesOf);
  const unused = [...notes.policies.keys()].find((field) => !used.includes(field));
  if (notes.actions.length === 0 && unused !== undefined) {
    const kind = notes.events[0]!.isSchedule ? "schedules" : "event handlers";
    const canBeDurable = kind !== "schedules" && unused in DURABLE_RULES;
    const fix = canBeDurable ? "Remove it, or make the handler durable." : "Remove it.";
    refuse(`@${POLICY_DECORATORS[unused]} applies to actions, not to ${kind}. ${fix}`);
  }
  check(findSharedProblem(notes));
  const bindings = bindingsOf(notes, refuse);
  const handler = handlerOf(method, bindings);

  const fieldsOf = (
    decorator: string,
    given: unknown,
    rule: Rule,
    policies: PolicyField[],
  ): Values => {
    check(findProblem(decorator, given, rule));
    const { extra, ...options } = (given ?? {}) as Values & Pick<ActionOptions, "extra">;
    if ("params" in options && options.params === undefined) {
      refuse(`'params' of ${decorator} is undefined. Check whether two files import each other.`);
    }
    const known = Object.keys(extra ?? {}).find(
      (key) =>
        Object.hasOwn(rule.fields!, key) &&
        !DESCRIPTIVE.includes(key) &&
        !(decorator === "@Event" && key in DURABLE_RULES),
    );
    if (known !== undefined)
      refuse(`'${known}' is an option of ${decorator}. Move it out of 'extra'.`);

    const fields: Values = { ...extra, ...options };
    for (const field of policies) {
      if (notes.policies.has(field) && options[field] !== undefined) {
        refuse(`both @${POLICY_DECORATORS[field]} and ${decorator} set '${field}'. Keep one.`);
      }
      const own = notes.policies.get(field) ?? options[field];
      const base = defaults.get(field);
      const value = isRecord(own) && isRecord(base) ? layered(base, own) : (own ?? base);
      if (value !== undefined) fields[field] = isRecord(value) ? { ...value } : value;
    }
    const interceptors = [...notes.interceptors, ...toList(options.interceptors)];
    if (interceptors.length > 0) fields.interceptors = interceptors;
    return { ...fields, method, bindings, handler };
  };

  const actions = notes.actions.map((options) => {
    const action = fieldsOf("@Action", options, ACTION_OPTIONS, ACTION_POLICIES);
    action.name ??= method;
    if (action.cache !== undefined) action.cache = varied(action.cache, bindings);
    return action;
  });
  const schedules = notes.events
    .filter(({ isSchedule }) => isSchedule)
    .map((note) => ({
      ...fieldsOf("@Cron", note.options, CRON_OPTIONS, policiesOf(note)),
      cron: note.pattern,
    }));
  const events = notes.events
    .filter(({ isSchedule }) => !isSchedule)
    .map((note) => {
      const { pattern, options } = note;
      if (!isPattern(pattern)) {
        refuse(`@Event needs a name or a pattern, such as "user.*", but got ${show(pattern)}.`);
      }
      const event = fieldsOf("@Event", options, EVENT_OPTIONS, policiesOf(note));
      const idle = ["from", "timeout", "retryPolicy"].find(
        (field) => (options as Values | null)?.[field] !== undefined,
      );
      if (idle && !event.durable)
        refuse(`'${idle}' of @Event is for durable events. Add durable: true.`);
      return { ...event, name: pattern, context: true };
    });
  return { actions, events, schedules };
}
