import { MoleculerError, MoleculerRetryableError } from "../core/errors";
import { LETTER_RESERVE, MAX_DEAD_LETTERS } from "./store";

/** The store cannot do it now, but may later. */
export function unavailable(reason: string): Error {
  const message = `The event store is not available: ${reason}.`;
  return new MoleculerRetryableError(message, 503, "EVENT_STORE_UNAVAILABLE");
}

/** Whether `error` came from `unavailable`. */
export function isUnavailable(error: unknown): boolean {
  return error instanceof MoleculerError && error.type === "EVENT_STORE_UNAVAILABLE";
}

/** The server's settings stand in the way. `message` gives the fix. */
export function refused(message: string): Error {
  return new MoleculerError(message, 500, "EVENT_STORE_REFUSED");
}

/** The error for one dead letter too many. */
export function tooManyLetters(): Error {
  return refused(`There are ${MAX_DEAD_LETTERS} dead letters. Replay or remove some.`);
}

/** Throws unless an event of `size` bytes fits a store whose messages may have `maxPayload`. */
export function checkSize(size: number, maxPayload: number): void {
  const limit = maxPayload - LETTER_RESERVE;
  if (size <= limit) return;
  const message = `A durable event of ${size} bytes is larger than the store's limit of ${limit}. Keep the data elsewhere and send its ID, or raise the limit.`;
  throw new MoleculerError(message, 413, "PAYLOAD_TOO_LARGE", { size, maxPayload: limit });
}
