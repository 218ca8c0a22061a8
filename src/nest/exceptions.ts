import { HttpException } from "@nestjs/common";
import { type Interceptor, MoleculerClientError, MoleculerError } from "../index";

/** The `type` of an error that was an `HttpException`. Its `data` is that exception's response. */
export const HTTP_EXCEPTION = "HTTP_EXCEPTION";

/** Whether `value` is an HTTP status that reports a failure. */
export function isErrorStatus(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 400 && (value as number) <= 599;
}

function isomerError(message: string, code: number, type: string, data: unknown): MoleculerError {
  return new (code < 500 ? MoleculerClientError : MoleculerError)(message, code, type, data);
}

/** Reads what an `RpcException` holds: a message, or an object that may have a status. */
export function fromRpcError(held: unknown, fallback = "The call failed."): MoleculerError {
  if (typeof held !== "object" || held === null) {
    return isomerError(typeof held === "string" ? held : fallback, 500, "RPC_EXCEPTION", undefined);
  }
  const { message, status, statusCode, code } = held as Record<string, unknown>;
  return isomerError(
    typeof message === "string" ? message : fallback,
    [status, statusCode, code].find(isErrorStatus) ?? 500,
    "RPC_EXCEPTION",
    // An error's own fields, such as an HTTP client's request, were not written for callers.
    held instanceof Error ? undefined : held,
  );
}

/** Turns Nest's exceptions into errors that keep their status on the wire, and returns any other. */
export function translateException(thrown: unknown): unknown {
  if (!(thrown instanceof Error)) return thrown;
  let error: MoleculerError;
  // By its shape, as @nestjs/microservices need not be installed.
  const rpc = thrown as { getError?: () => unknown };
  if (thrown instanceof HttpException) {
    error = isomerError(thrown.message, thrown.getStatus(), HTTP_EXCEPTION, thrown.getResponse());
  } else if (typeof rpc.getError === "function") {
    const held = translateException(rpc.getError());
    error = held instanceof MoleculerError ? held : fromRpcError(held, thrown.message);
    if (error === held) return error;
  } else return thrown;
  error.stack = thrown.stack;
  return Object.defineProperty(error, "cause", { value: thrown, configurable: true });
}

/** Throws the translation of `thrown`. */
export function rethrowTranslated(thrown: unknown): never {
  throw translateException(thrown);
}

/** Translates what the steps after it throw. */
export const exceptionTranslator: Interceptor = {
  intercept: (ctx, next) => next(ctx).catch(rethrowTranslated),
};
