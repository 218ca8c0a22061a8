import { Errors, MoleculerError } from "../index";
import { isRecord, type Values } from "./json-values";

const CLASSES = new Map<unknown, new () => MoleculerError>(Object.entries(Errors));

/** Statuses that say "not now" rather than "not this request". */
const PASSING = new Set([429, 502, 503, 504]);

/** Whether `code` can be the status of a failed HTTP request. */
export function isErrorStatus(code: unknown): code is number {
  return Number.isInteger(code) && (code as number) >= 400 && (code as number) <= 599;
}

/** The `error` field for anything thrown. It never holds the stack. */
export function describeError(thrown: unknown): Values {
  const { name, message, code, type, data, retryable, nodeID } = isRecord(thrown)
    ? thrown
    : ({ message: String(thrown) } as Values);
  return {
    name: typeof name === "string" ? name : "Error",
    message: typeof message === "string" ? message : "",
    code: typeof code === "string" || Number.isFinite(code) ? code : 500,
    type: typeof type === "string" ? type : undefined,
    data,
    retryable: retryable === true,
    nodeID: typeof nodeID === "string" ? nodeID : undefined,
  };
}

/** The error that a handler's `error` field stands for. `status` is that of its answer. */
export function reviveError(fields: Values, status: number): Error {
  const { name, message, code, type, data, retryable } = fields;
  const fallbackCode = isErrorStatus(status) ? status : 500;
  const error = new MoleculerError(
    typeof message === "string" ? message : `The handler failed with the status ${status}.`,
    // Like a thrown error's, the code may be text; Go writes a missing one as 0.
    code && (typeof code === "number" || typeof code === "string")
      ? (code as number)
      : fallbackCode,
    typeof type === "string" ? type : undefined,
    data,
  );
  const Known = CLASSES.get(name);
  if (Known !== undefined) Object.setPrototypeOf(error, Known.prototype as object);
  if (typeof name === "string" && name !== "") error.name = name;
  if (typeof retryable === "boolean") error.retryable = retryable;
  else error.retryable = Known === undefined ? PASSING.has(status) : new Known().retryable;
  return error;
}
