import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import { type Context, MoleculerClientError, RequestSkippedError } from "../../index";
import { show } from "../json-values";

/** When an answer stops being wanted, in milliseconds since 1970. */
const DEADLINE = "isomer-deadline";
/** The longest that a timer can wait, in milliseconds. */
const MAX_DELAY = 2 ** 31 - 1;

/** Adds the deadline of `ctx`, if it has one, to the headers of a request to a handler. */
export function addDeadline({ lifetime }: Context, target: OutgoingHttpHeaders): void {
  if (lifetime === undefined || lifetime.deadline === Infinity) return;
  target[DEADLINE] = Math.round(Date.now() + lifetime.deadline - performance.now());
}

/** Milliseconds until the deadline that a request names, if any. Throws 400, or 514 if it is past. */
export function timeLeft(headers: IncomingHttpHeaders, action: string): number | undefined {
  const deadline = headers[DEADLINE] as string | undefined;
  if (!deadline) return undefined;
  if (!/^\d+$/.test(deadline)) {
    const message = `The header Isomer-Deadline must be milliseconds since 1970, but is ${show(deadline)}.`;
    throw new MoleculerClientError(message, 400, "INVALID_HEADER");
  }
  const left = Number(deadline) - Date.now();
  if (left <= 0) throw new RequestSkippedError({ action });
  return Math.min(left, MAX_DELAY);
}
