import type * as Croner from "croner";
import { messageOf } from "../core/errors";
import { show } from "../core/names";

/** The first tick after a time, both in milliseconds since 1970; undefined if none is left. */
export type Ticks = (after: number) => number | undefined;

function checkZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
  } catch {
    throw new Error(`the time zone ${show(timeZone)} is unknown. Use one like "Europe/Vienna".`);
  }
}

/** Compiles a cron expression. Throws, with the reason, for a wrong one or a wrong time zone. */
export function compileCron(expression: string, timezone: string): Ticks {
  const { Cron } = require("croner") as typeof Croner;
  checkZone(timezone);
  try {
    // Without a function to call, it starts no timer.
    const cron = new Cron(expression, { timezone });
    if (cron.nextRun(new Date(0)) === null) throw new Error("No date matches it.");
    return (after) => cron.nextRun(new Date(after))?.getTime();
  } catch (cause) {
    const reason = messageOf(cause).replace(/^Cron\w+: /, "");
    throw new Error(`the cron expression ${show(expression)} is not valid. ${reason}`, { cause });
  }
}
