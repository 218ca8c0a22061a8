import { MoleculerClientError } from "../core/errors";
import { show } from "../core/names";
import type { Values } from "../core/records";
import { findProblem, integerRule, objectRule, typeRule } from "../core/settings";
import { decodeLetter, type ErrorSummary, type EventCodec, type StoredEvent } from "./format";
import { digest, subscriptionOf } from "./names";
import type { EventStore, StoredLetter } from "./store";

/** A durable event that one group could not handle. */
export interface DeadLetter {
  /** Identifies the letter, for `replay` and `remove`. */
  id: string;
  /** The event's name. */
  event: string;
  /** The event's own ID, which its handler saw as `ctx.id`. Undefined if it is unreadable. */
  eventID: string | undefined;
  group: string;
  /** The payload as it was sent. Undefined if it is unreadable. */
  params: unknown;
  meta: Values;
  headers: Values;
  attempts: number;
  /** The last attempt's failure. */
  error: ErrorSummary;
  /** The node where that was. */
  nodeID: string;
  /** Milliseconds since 1970. */
  failedAt: number;
}

/** Which dead letters to list. */
export interface DeadLetterQuery {
  /** Default: every group. */
  group?: string;
  /** An event's name. Default: every event. */
  event?: string;
  /** Letters on a page, up to 1000. Default 100. */
  limit?: number;
  /** The `id` of the last letter of the page before. */
  after?: string;
}

const TEXT = typeRule("string");
const QUERY = objectRule({ group: TEXT, event: TEXT, limit: integerRule(1, 1000), after: TEXT });

/** Letters that are read at a time while looking for those that a query wants. */
const SCAN_SIZE = 100;

/** The dead letters of a namespace, as `broker.deadLetters`. Any node can reach all of them. */
export class DeadLetters {
  /** @internal `open` throws if there is no store to use. */
  constructor(private readonly open: () => { store: EventStore; codec: EventCodec }) {}

  /** One page of dead letters, oldest first. A page shorter than `limit` is the last. */
  async list(query: DeadLetterQuery = {}): Promise<DeadLetter[]> {
    const { store, codec } = this.open();
    const problem = findProblem("query", query, QUERY);
    if (problem !== undefined) throw new MoleculerClientError(problem, 400, "INVALID_OPTION");
    const { group, event } = query;
    const limit = query.limit ?? 100;
    let after = query.after ?? undefined;
    if (after !== undefined && !store.isLetterID(after)) {
      const message = `'after' must be the id of a dead letter, but is ${show(after)}.`;
      throw new MoleculerClientError(message, 400, "INVALID_OPTION");
    }
    const size = (group ?? event) ? SCAN_SIZE : limit;
    const found: DeadLetter[] = [];
    for (;;) {
      const page = await store.letters(after, size);
      for (const stored of page) {
        const letter = describe(stored, codec);
        const isWanted =
          letter.group === (group ?? letter.group) && letter.event === (event ?? letter.event);
        if (isWanted && found.push(letter) === limit) return found;
      }
      if (page.length < size) return found;
      after = page.at(-1)!.id;
    }
  }

  /**
   * Gives the event to its group again, with attempts counted from 1, and removes the letter.
   * Rejects with `DEAD_LETTER_NOT_FOUND` if there is no such letter.
   */
  async replay(id: string): Promise<void> {
    const { store } = this.open();
    const stored = isID(store, id) ? await store.letter(id) : undefined;
    if (stored === undefined) {
      const message = `There is no dead letter ${show(id)}. It may have been replayed or removed.`;
      throw new MoleculerClientError(message, 404, "DEAD_LETTER_NOT_FOUND", { id });
    }
    const { failure, body } = decodeLetter(stored.data);
    const { event, key, group, pattern, failedAt } = failure;
    const target = subscriptionOf(group, pattern).id;
    if (!(await store.backlogs()).some(({ subscription }) => subscription.id === target)) {
      const message = `The group '${group}' no longer listens to '${pattern}', so the letter would reach nobody. Start its service first.`;
      throw new MoleculerClientError(message, 409, "GROUP_NOT_FOUND", { id });
    }
    // With an ID, two nodes that replay one letter at once store it once.
    await store.append({ event, key, target, body }, digest(`$replay ${id} ${failedAt}`));
    await store.removeLetter(id);
  }

  /** Deletes a letter for good. Resolves false if there was none. */
  async remove(id: string): Promise<boolean> {
    const { store } = this.open();
    return isID(store, id) && store.removeLetter(id);
  }
}

function isID(store: EventStore, id: unknown): boolean {
  if (typeof id === "string") return store.isLetterID(id);
  const message = `A dead letter's id is a string, but this is ${show(id)}.`;
  throw new MoleculerClientError(message, 400, "INVALID_PARAMETERS");
}

function describe({ id, data }: StoredLetter, codec: EventCodec): DeadLetter {
  const { failure, body } = decodeLetter(data);
  const { event, group, attempts, error, nodeID, failedAt } = failure;
  let stored: Partial<StoredEvent> = {};
  try {
    stored = codec.decode(body);
  } catch {
    // Being unreadable is one way to become a dead letter.
  }
  const { id: eventID, data: params, meta = {}, headers = {} } = stored;
  return { id, event, eventID, group, params, meta, headers, attempts, error, nodeID, failedAt };
}
