import type { ServiceBroker } from "../../index";
import { reasonOf, redact, redactText } from "../redact";
import type { Matcher } from "../search";
import type { Durable } from "../views";

const PAGE_SIZE = 25;
/** Groups and schedules that are listed, and values that are shown of a letter. */
const [MAX_ROWS, MAX_VALUES] = [200, 500];

/** The groups and schedules that match, and a page of the dead letters of one group or of all. */
export async function durableView(
  { durable, deadLetters }: ServiceBroker,
  matches: Matcher,
  query: { group?: string; after?: string },
): Promise<Durable> {
  const view: Durable = { problem: null, groups: [], letters: [], hasMore: false, schedules: [] };
  view.schedules = (await durable.schedules())
    .filter(({ name }) => matches(name))
    .slice(0, MAX_ROWS);
  try {
    const groups = await durable.groups();
    view.groups = groups.filter(({ group, event }) => matches(group, event)).slice(0, MAX_ROWS);
    const letters = await deadLetters.list({ ...query, limit: PAGE_SIZE + 1 });
    view.hasMore = letters.length > PAGE_SIZE;
    view.letters = letters.slice(0, PAGE_SIZE).map((letter) => {
      const { id, event, group, attempts, nodeID, failedAt, error, params, headers, meta } = letter;
      return {
        ...{ id, event, group, attempts, nodeID, failedAt },
        message: redactText(error.message),
        stack: redactText(error.stack ?? ""),
        content: redact({ headers, meta, params }, MAX_VALUES),
      };
    });
  } catch (error) {
    view.problem = reasonOf(error);
  }
  return view;
}
