import type * as prom from "prom-client";
import { atMost } from "../core/at-most";

/** Milliseconds that a scrape waits for the store. After that, the series are left out of it. */
const SCRAPE_TIMEOUT = 2000;

/** One group's standing in the events of one name or pattern. */
export interface DurableGroup {
  group: string;
  /** The name or pattern that it listens to. */
  event: string;
  /** Events that wait, run or await a retry. */
  lag: number;
  deadLetters: number;
  /** Events that retention dropped before the group had handled them, since the group began. */
  dropped: number;
}

const GAUGES = [
  ["isomer_durable_lag", "lag", "Durable events that a group has yet to handle."],
  ["isomer_durable_dead_letters", "deadLetters", "Dead letters of a group."],
  ["isomer_durable_dropped", "dropped", "Durable events dropped before a group handled them."],
] as const;

/** Adds the metrics of durable groups. Their values come from the store, once for each scrape. */
export function addGauges(registry: prom.Registry, list: () => Promise<DurableGroup[]>): void {
  const { Gauge } = require("prom-client") as typeof prom;
  let reading: Promise<DurableGroup[]> | undefined;
  const read = async (): Promise<DurableGroup[]> => {
    let groups: DurableGroup[] = [];
    const listed = list().then((found) => (groups = found));
    await atMost(SCRAPE_TIMEOUT, listed);
    reading = undefined;
    return groups;
  };
  for (const [name, field, help] of GAUGES) {
    new Gauge({
      name,
      help,
      labelNames: ["group", "event"],
      registers: [registry],
      async collect(): Promise<void> {
        const groups = await (reading ??= read());
        this.reset();
        for (const each of groups) this.set({ group: each.group, event: each.event }, each[field]);
      },
    });
  }
}
