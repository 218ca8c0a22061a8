import type { Definition } from "../../core/definitions";
import { DURABLE_RULES, SCHEDULE_RULES } from "../../core/durable-rules";
import { messageOf, ServiceSchemaError } from "../../core/errors";
import { isName, NAME_RULE, show } from "../../core/names";
import { isRecord, type Values } from "../../core/records";
import type { ServiceSchema } from "../../core/schema";
import { findProblem, LIST, objectRule, type Rule } from "../../core/settings";
import { compileCron } from "../../durable/cron";
import type { LocalService } from "../local-service";

/**
 * A schedule is built as the handler of an internal event whose name begins with this. So it passes
 * the same interceptors as one, and other nodes learn of it in the same way.
 */
export const SCHEDULE_PREFIX = "$schedule.";

const ANY: Rule = { accepts: () => true, expected: "anything" };
const SCHEDULE = objectRule({
  ...SCHEDULE_RULES,
  ...{ handler: ANY, interceptors: LIST, method: ANY, bindings: ANY, callerState: ANY },
});

/** Whether this is the handler behind a schedule. */
export function isSchedule({ kind, name }: Definition): boolean {
  return kind === "event" && name.startsWith(SCHEDULE_PREFIX);
}

/** Whether this handles durable events. */
export function isDurable({ kind, durable }: Definition): boolean {
  return kind === "event" && durable === true;
}

function scheduleProblem(key: string, fields: unknown): string | undefined {
  if (!isName(key)) return `its name is not valid; ${NAME_RULE}.`;
  if (!isRecord(fields) || typeof fields.cron !== "string")
    return `it needs a cron expression, as in { cron: "0 3 * * *", handler }.`;
  const problem = findProblem(key, fields, SCHEDULE);
  if (problem !== undefined) return problem;
  try {
    compileCron(fields.cron, (fields.timezone as string | undefined) ?? "UTC");
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function refuse(schema: ServiceSchema, subject: string, method: unknown, problem: string): never {
  const owner = schema.useClass?.name;
  const place =
    owner && typeof method === "string" ? `${owner}.${method}` : `service '${schema.name}'`;
  throw new ServiceSchemaError(`In ${subject} (${place}): ${problem}`);
}

/** A service's schedules, as entries of `events`. Throws `ServiceSchemaError` for a mistake in one. */
export function scheduleEvents({ schema, fullName, broker }: LocalService): [string, Values][] {
  const schedules: unknown = schema.schedules ?? {};
  if (!isRecord(schedules)) {
    broker.mistakes.report(
      `'schedules' of the service '${fullName}' is ${show(schedules)}, and is ignored. Give an object, as in { sweep: { cron, handler } }.`,
    );
    return [];
  }
  return Object.entries(schedules).flatMap(([key, given]) => {
    if (given === false) return [];
    const fields = given as Values;
    const problem = scheduleProblem(key, given);
    if (problem !== undefined) refuse(schema, `schedule ${show(key)}`, fields?.method, problem);
    const timezone = fields.timezone ?? "UTC";
    return [
      [
        `${SCHEDULE_PREFIX}${fullName}.${key}`,
        { ...fields, timezone, context: true, clusterWide: true },
      ],
    ];
  });
}

function durableProblem(
  definition: Definition,
  earlier: readonly Definition[],
): string | undefined {
  for (const [field, rule] of Object.entries(DURABLE_RULES)) {
    const problem = findProblem(field, definition[field], rule);
    if (problem !== undefined) return problem;
  }
  const { name, group } = definition;
  if (name.startsWith("$")) return "an event whose name starts with '$' cannot be durable.";
  if (earlier.some((other) => other.name === name && other.group === group))
    return `the group '${group as string}' has another durable handler of it, and the two would share its events. Give one of them a 'group' of its own.`;
  return undefined;
}

/** Throws `ServiceSchemaError` for a mistake in one of a service's durable handlers. */
export function checkDurable(events: readonly Definition[], schema: ServiceSchema): void {
  const earlier: Definition[] = [];
  for (const definition of events) {
    if (!definition.durable) continue;
    const problem = durableProblem(definition, earlier);
    if (problem !== undefined)
      refuse(schema, `event ${show(definition.name)}`, definition.method, problem);
    earlier.push(definition);
  }
}
