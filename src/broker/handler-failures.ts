import type { Context } from "../core/context";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { Values } from "../core/records";

/** The broker's own verdicts on a nested call. An outage would log one for every request. */
const OUTAGES = new Set<unknown>([
  "REQUEST_TIMEOUT",
  "REQUEST_SKIPPED",
  "REQUEST_REJECTED",
  "BAD_GATEWAY",
]);

/** Levels of causes, and entries of an `AggregateError`, that are logged. */
const MAX_REASONS = 5;

const isClientStatus = (code: unknown): boolean =>
  typeof code === "number" && code >= 400 && code < 500;

/** Whether an action fails this way without anything being wrong with it. */
function isExpected(error: Error, { lifetime }: Context): boolean {
  const { code, type, name, expose, status } = error as unknown as Values;
  if (isClientStatus(code) || OUTAGES.has(type)) return true;
  // An HTTP client's errors have a status too; only those made for a response say `expose`.
  if (expose === true && isClientStatus(status)) return true;
  return lifetime?.reason !== undefined && (error === lifetime.reason || name === "AbortError");
}

/** The error without its data and further fields, where an HTTP client keeps its credentials. */
function withoutData(error: unknown, depth = 0): unknown {
  if (typeof error !== "object" || error === null) return error;
  const { name = "Error", stack, code, type, cause, errors } = error as Values;
  // Loggers print the name of the class.
  const Class = Object.defineProperty(class extends Error {}, "name", { value: String(name) });
  const copy = Object.assign(
    new Class(messageOf(error)),
    code ? { code } : {},
    type ? { type } : {},
  );
  const hide = (key: string, value: unknown): void =>
    void Object.defineProperty(copy, key, { value, writable: true, configurable: true });
  hide("name", name);
  hide("stack", stack ?? `${String(name)}: ${copy.message}`);
  if (depth >= MAX_REASONS) return copy;
  const inner = (reason: unknown): unknown => withoutData(reason, depth + 1);
  if (cause !== undefined) hide("cause", inner(cause));
  if (Array.isArray(errors)) hide("errors", errors.slice(0, MAX_REASONS).map(inner));
  return copy;
}

/** Logs what handlers throw: each error once, on the node and in the service where it arose. */
export class HandlerFailures {
  /** Hears of each event handler or listener that fails. A test broker sets it. */
  onEventFailure: ((error: unknown, ctx: Context) => void) | undefined = undefined;
  private readonly logged = new WeakSet<object>();

  /** An action failed. Its caller gets the error, so an expected one is not logged. */
  ofAction(error: Error, ctx: Context, logger: Logger): void {
    try {
      const isFromElsewhere = typeof (error as { nodeID?: unknown }).nodeID === "string";
      if (isFromElsewhere || this.logged.has(error) || isExpected(error, ctx)) return;
      this.logged.add(error);
      const line = `The action '${ctx.action?.name}' failed in request ${ctx.requestID}.`;
      // A request ID comes from outside, and a logger reads `%` as the start of a format.
      logger.error(line.replaceAll("%", "%%"), withoutData(error));
    } catch {
      // A getter of the error threw. The caller must still get its answer.
    }
  }

  /** An event handler or listener failed. Nobody else hears of that, so it is always logged. */
  ofEvent(subject: string, error: unknown, ctx: Context, logger: Logger): void {
    const request = `Request ${ctx.requestID.replaceAll("%", "%%")}.`;
    if (this.logged.has(error as object)) {
      logger.error(`${subject} failed. An action that it called has logged why. ${request}`);
    } else logger.error(`${subject} failed. ${request}`, error);
    this.onEventFailure?.(error, ctx);
  }
}
