import { BrokerOptionsError, MoleculerError, MoleculerRetryableError } from "../core/errors";
import { findProblem, integerRule, type Rule, type Rules } from "../core/settings";
import { MAX_MESSAGE_SIZE } from "../core/transporter";

/** Bytes in a megabyte. */
export const MB = 1024 * 1024;

/** The allowed values of a transporter's `maxPayload` option. */
export const MAX_PAYLOAD_RULE: Rule = integerRule(1024, MAX_MESSAGE_SIZE);

/** Throws if one of a transporter's options breaks its rule. Text is not repeated: it may be a secret. */
export function checkOptions(options: object, rules: Rules): void {
  for (const [name, rule] of Object.entries(rules)) {
    const problem = findProblem(`transporter.options.${name}`, Reflect.get(options, name), rule);
    if (problem) throw new BrokerOptionsError(problem.replace(/, but is ".*/s, "."));
  }
}

/** Bytes that may wait for the server before `publish` refuses more. */
const MAX_UNSENT = 256 * MB;

/** Throws unless a message of `size` bytes may be sent while `unsent` bytes still wait. */
export function checkRoom(size: number, maxPayload: number, unsent: number): void {
  if (size > maxPayload) {
    const message = `A message of ${size} bytes is larger than the transporter's limit of ${maxPayload}. Send the data as a stream, or raise the limit.`;
    throw new MoleculerError(message, 413, "PAYLOAD_TOO_LARGE", { size, maxPayload });
  }
  if (unsent + size > MAX_UNSENT) {
    const message = `The transporter's queue is full: ${MAX_UNSENT / MB} MB wait to be sent. Try again later, or send less at once.`;
    throw new MoleculerRetryableError(message, 429, "QUEUE_FULL");
  }
}
