import type { DeadLetter, ServiceBroker } from "../../index";
import type { Arguments, ReplCommand } from "./repl-command";
import { pretty } from "./table";

const FILTERS = {
  options: [
    { option: "-g, --group <name>", description: "Only this group's" },
    { option: "-e, --event <name>", description: "Only those of this event" },
  ],
  types: { string: ["group", "event", "after"] },
  allowUnknownOptions: false,
};

const timeOf = (time: number | null): string => (time === null ? "" : new Date(time).toISOString());

/** The letters that match the filters now. Those that a replay adds meanwhile are not among them. */
async function idsOf({ deadLetters }: ServiceBroker, { options }: Arguments): Promise<string[]> {
  const ids: string[] = [];
  for (let page: DeadLetter[] | undefined; page?.length !== 0;) {
    page = await deadLetters.list({ ...options, after: ids.at(-1) });
    ids.push(...page.map(({ id }) => id));
  }
  return ids;
}

/** A command that does something to the letters with these IDs, or to `all` that match the filters. */
function onLetters(
  verb: string,
  description: string,
  act: (broker: ServiceBroker, id: string) => Promise<unknown>,
): ReplCommand {
  return {
    command: `dead ${verb} <ids...>`,
    description: `${description}; 'all' takes every one that the filters allow`,
    ...FILTERS,
    async action(broker, args, { signal }) {
      const given = args.ids as string[];
      const ids = given.join() === "all" ? await idsOf(broker, args) : given;
      let count = 0;
      for (const id of ids) if (!signal.aborted && (await act(broker, id)) !== false) count++;
      console.log(`Done for ${count} of ${ids.length}.`);
    },
  };
}

/** The commands for durable groups, dead letters and schedules. */
export const DURABLE_COMMANDS: ReplCommand[] = [
  {
    command: "groups",
    description: "List the durable groups with their lag",
    async action(broker, _, { table }) {
      const rows = (await broker.durable.groups()).map(
        ({ group, event, lag, deadLetters, dropped }) => [group, event, lag, deadLetters, dropped],
      );
      console.log(table([["Group", "Event", "Lag", "Dead letters", "Dropped"], ...rows]));
    },
  },
  {
    command: "schedules",
    description: "List the schedules with their next run",
    async action(broker, _, { table }) {
      const rows = (await broker.durable.schedules()).map(
        ({ name, cron, timezone, lastRun, nextRun }) =>
          [name, cron, timezone].concat([lastRun, nextRun].map(timeOf)),
      );
      console.log(table([["Schedule", "Cron", "Time zone", "Last run", "Next run"], ...rows]));
    },
  },
  {
    command: "dead",
    alias: "dead list",
    description: "List a page of dead letters, oldest first",
    ...FILTERS,
    options: [
      ...FILTERS.options,
      { option: "-a, --after <id>", description: "Begin after this letter" },
      { option: "-l, --limit <count>", description: "Letters on the page (default 100)" },
      { option: "-d, --details", description: "Print each in full, with its payload" },
    ],
    async action(broker, { options: { details, ...query } }, { table }) {
      const letters = await broker.deadLetters.list(query);
      if (details) return console.log(pretty(letters));
      const rows = letters.map(({ id, failedAt, group, event, attempts, error }) => [
        ...[id, timeOf(failedAt), group, event, attempts],
        error.message.slice(0, 80),
      ]);
      console.log(table([["ID", "Failed at", "Group", "Event", "Attempts", "Error"], ...rows]));
    },
  },
  onLetters("replay", "Give dead letters to their groups again", (broker, id) =>
    broker.deadLetters.replay(id),
  ),
  onLetters("remove", "Delete dead letters", (broker, id) => broker.deadLetters.remove(id)),
];
