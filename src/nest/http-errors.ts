import { STATUS_CODES } from "node:http";
import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  HttpException,
  Logger,
} from "@nestjs/common";
import { BaseExceptionFilter, type HttpAdapterHost } from "@nestjs/core";
import { MoleculerError, type ValidationIssue } from "../index";
import { HTTP_EXCEPTION, isErrorStatus } from "./exceptions";

/**
 * The broker's own failures whose code is not the status to answer with, or is one below 500. Their
 * messages name actions and nodes. A service that is missing is an outage, not a missing resource.
 */
const BROKER_STATUSES = new Map<unknown, number>([
  ["SERVICE_NOT_FOUND", 503],
  ["SERVICE_NOT_AVAILABLE", 503],
  ["REQUEST_SKIPPED", 504],
  ["REQUEST_CANCELLED", 499],
  ["QUEUE_FULL", 429],
  ["INVALID_ACTION_NAME", 500],
]);

function bodyOf(error: MoleculerError, statusCode: number): string | object {
  const { name, message, type, data } = error;
  if (type === HTTP_EXCEPTION) return data ?? message;
  if (statusCode >= 500 || BROKER_STATUSES.has(type)) {
    return { statusCode, message: STATUS_CODES[statusCode] ?? "Request Failed" };
  }
  if (name !== "ValidationError" || !Array.isArray(data)) return { statusCode, message, type };
  // Moleculer adds the node, the action and the refused value to each issue.
  const issues = (data as (ValidationIssue | null)[]).map((issue) => ({
    field: issue?.field,
    type: issue?.type,
    message: issue?.message,
  }));
  return { statusCode, message, type, data: issues };
}

/**
 * The `HttpException` that fits an Isomer error, without internal details; any other value as it is.
 * The module applies it by itself. Call it in a filter of your own that catches everything.
 */
export function toHttpException(error: MoleculerError): HttpException;
export function toHttpException(error: unknown): unknown;
export function toHttpException(error: unknown): unknown {
  if (!(error instanceof MoleculerError)) return error;
  const status = BROKER_STATUSES.get(error.type) ?? (isErrorStatus(error.code) ? error.code : 500);
  return new HttpException(bodyOf(error, status), status, { cause: error });
}

/** Answers an HTTP request that failed with an Isomer error, unless a filter of the user's does. */
@Catch(MoleculerError)
export class IsomerErrorFilter implements ExceptionFilter {
  private readonly logger = new Logger("Isomer:http");

  constructor(private readonly http: HttpAdapterHost) {}

  catch(error: MoleculerError, host: ArgumentsHost): void {
    // In other contexts, a filter that returns nothing leaves the error to Nest.
    if (host.getType() !== "http") return;
    const exception = toHttpException(error);
    if (exception.getStatus() >= 500 && error.type !== HTTP_EXCEPTION) this.logger.error(error);
    new BaseExceptionFilter(this.http.httpAdapter).catch(exception, host);
  }
}
