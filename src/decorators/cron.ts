import type { ScheduleFields } from "../core/schema";
import { noteMethod, requireParentheses } from "./annotations";

/** Options of `@Cron`. */
export interface CronOptions extends Omit<ScheduleFields, "cron" | "method" | "bindings"> {
  /** With the service's name, it identifies the schedule in the cluster. Default: the method's name. */
  name?: string;
}

/**
 * Runs a method at each tick of a cron expression, on one node of the cluster. The expression has
 * five fields, or six with the seconds first.
 */
export function Cron(expression: string, options: CronOptions = {}): MethodDecorator {
  requireParentheses("Cron", expression);
  return (target, key) => {
    const { events } = noteMethod("Cron", target, key);
    events.unshift({ pattern: expression, options, isSchedule: true });
  };
}
