/**
 * The root of every error that Isomer raises. Class names, `code`, `type`, `data` and `retryable`
 * are Moleculer's, because they cross the wire.
 */
export class MoleculerError extends Error {
  /** An HTTP-like status. Default 500. */
  code: number;
  /** A stable identifier for programs, such as `"REQUEST_TIMEOUT"`. */
  type: string | undefined;
  /** Details; they must survive the serializer to reach a remote caller. */
  data: unknown;
  /** Whether the default retry policy tries again. */
  retryable = false;
  /** The node where the error arose; set only once it has crossed the wire. */
  declare nodeID?: string;

  constructor(message = "", code = 500, type?: string, data?: unknown) {
    super(message);
    this.name = new.target.name;
    this.code = code;
    this.type = type;
    this.data = data;
  }
}

/** A failure that may pass if the call is repeated. */
export class MoleculerRetryableError extends MoleculerError {
  override retryable = true;
}

/** A fault on the serving side. Retryable. */
export class MoleculerServerError extends MoleculerRetryableError {}

/** A fault in the request. Code 400 by default; not retryable. */
export class MoleculerClientError extends MoleculerError {
  constructor(message?: string, code = 400, type?: string, data?: unknown) {
    super(message, code, type, data);
  }
}

/** Which call an error is about. */
export interface CallSite {
  action?: string;
  nodeID?: string;
  [detail: string]: unknown;
}

function describe({ action, nodeID }: CallSite): string {
  return nodeID === undefined ? `'${action}'` : `'${action}' on node '${nodeID}'`;
}

/** No known node offers the action. 404, retryable. */
export class ServiceNotFoundError extends MoleculerRetryableError {
  constructor(
    data: CallSite = {},
    hint = "Check the name, and that its service has started and can be reached from this node.",
  ) {
    super(`Action ${describe(data)} is not found. ${hint}`, 404, "SERVICE_NOT_FOUND", data);
  }
}

/** The action is known, but no node can take it now. 404, retryable. */
export class ServiceNotAvailableError extends MoleculerRetryableError {
  constructor(data: CallSite = {}, reason = "no node that offers it is up") {
    super(
      `Action ${describe(data)} is not available: ${reason}.`,
      404,
      "SERVICE_NOT_AVAILABLE",
      data,
    );
  }
}

/** The call outlasted its timeout; the handler may still have run. 504, retryable. */
export class RequestTimeoutError extends MoleculerRetryableError {
  constructor(data: CallSite & { timeout?: number } = {}) {
    const after = data.timeout === undefined ? "" : ` after ${data.timeout} ms`;
    super(`The call to ${describe(data)} timed out${after}.`, 504, "REQUEST_TIMEOUT", data);
  }
}

/** A nested call was not made, because its parent had no time left. 514. */
export class RequestSkippedError extends MoleculerError {
  constructor(data: CallSite = {}) {
    const message = `The call to ${describe(data)} was skipped: its parent has no time left.`;
    super(message, 514, "REQUEST_SKIPPED", data);
  }
}

/** No answer will come, for instance because the node died. 503, retryable. */
export class RequestRejectedError extends MoleculerRetryableError {
  constructor(data: CallSite = {}, reason = "the node is gone") {
    super(`The call to ${describe(data)} was rejected: ${reason}.`, 503, "REQUEST_REJECTED", data);
  }
}

/** The caller gave up through its `signal`. 499. */
export class RequestCancelledError extends MoleculerError {
  constructor(data: CallSite = {}) {
    super(`The call to ${describe(data)} was cancelled.`, 499, "REQUEST_CANCELLED", data);
  }
}

/** A bounded queue has no room. 429, retryable. */
export class QueueIsFullError extends MoleculerRetryableError {
  constructor(data: CallSite = {}, hint = "Try again later, or raise its limit.") {
    super(`The queue for ${describe(data)} is full. ${hint}`, 429, "QUEUE_FULL", data);
  }
}

/** One broken rule in a `ValidationError`. */
export interface ValidationIssue {
  /** A dotted path, such as `"items.0.quantity"`; empty for the params as a whole. */
  field: string;
  /** The rule's name. */
  type: string;
  message: string;
}

/** Params broke their rules. 422; `data` lists each issue. */
export class ValidationError extends MoleculerClientError {
  constructor(message?: string, type?: string | null, data?: unknown) {
    super(message, 422, type ?? "VALIDATION_ERROR", data);
  }
}

/** Calls nested deeper than `maxCallLevel`. 500. */
export class MaxCallLevelError extends MoleculerError {
  constructor(data: CallSite & { level?: number } = {}) {
    const message = `The call to ${describe(data)} is nested more than ${data.level} levels deep. Look for a loop, or raise 'maxCallLevel'.`;
    super(message, 500, "MAX_CALL_LEVEL", data);
  }
}

/** A mistake in a service's class or schema. */
export class ServiceSchemaError extends MoleculerError {
  constructor(message?: string, data?: unknown) {
    super(message, 500, "SERVICE_SCHEMA_ERROR", data);
  }
}

/** A mistake in the broker's options. */
export class BrokerOptionsError extends MoleculerError {
  constructor(message?: string, data?: unknown) {
    super(message, 500, "BROKER_OPTIONS_ERROR", data);
  }
}

/** The transporter has no connection to its server. 502, retryable. */
export class BrokerDisconnectedError extends MoleculerRetryableError {
  constructor(message = "The transporter has no connection to its server.") {
    super(message, 502, "BAD_GATEWAY");
  }
}

/** Every error class, by name. */
export const Errors = Object.freeze({
  MoleculerError,
  MoleculerRetryableError,
  MoleculerServerError,
  MoleculerClientError,
  ServiceNotFoundError,
  ServiceNotAvailableError,
  RequestTimeoutError,
  RequestSkippedError,
  RequestRejectedError,
  RequestCancelledError,
  QueueIsFullError,
  ValidationError,
  MaxCallLevelError,
  ServiceSchemaError,
  BrokerOptionsError,
  BrokerDisconnectedError,
});

// A minifier renames the classes, but not the keys above. Other nodes know an error by its name.
for (const [name, Class] of Object.entries(Errors)) {
  Object.defineProperty(Class, "name", { value: name });
}

/** The message of anything thrown. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  if (typeof message === "string") return message;
  return typeof error === "object" && error !== null ? "An object was thrown." : String(error);
}

/** What was thrown, as an object that policies and the wire can read. */
export function asError(thrown: unknown): Error {
  if (typeof thrown === "object" && thrown !== null) return thrown as Error;
  return new MoleculerError(String(thrown));
}
